"""New settings make a new table, and a fault that was latched must stay so in it."""

import pytest

from cellguard import engine, tables
from cellguard_tools.configure import configure
from support.steps import MS, SECOND, Bench


def carried(part, tripped, cells=None, **start):
    chip = Bench(part, cells, start=start)
    table = chip.target.protector.table
    table[:] = tables.build(configure(part, cells).behaviour, table[engine.CELL_COUNT], tripped=tripped)
    chip.wait(0)
    return chip


@pytest.mark.parametrize(
    ("part", "cells"), [("HM8250A", 10), ("FH8254-A", 4), ("HM8256-AAA", 5), ("HM8256-AAA", 9)]
)
@pytest.mark.parametrize(
    ("fault", "cell_v", "fet"), [("overcharge", 4.15, "co"), ("overdischarge", 2.9, "do")]
)
def test_a_cell_inside_the_hysteresis_still_holds_its_fault(part, cells, fault, cell_v, fet):
    chip = carried(part, [fault], cells, **{f"cell{cells}_v": cell_v})
    assert not getattr(chip.outputs, fet)
    chip.stays(4 * SECOND)
    chip.wait(SECOND, cell_v=3.4)
    assert chip.outputs.faults == ()


@pytest.mark.parametrize(
    ("part", "tripped", "becomes", "vm_v"),
    [
        ("FH8254-A", "short_circuit", "short_circuit", 12),
        ("HM8256-AAA", "short_circuit", "discharge_oc1", 12),
        ("HM8250A", "charge_oc2", "charge_oc1", -2),
    ],
)
def test_a_current_fault_waits_for_its_cause_to_go_even_on_another_part(part, tripped, becomes, vm_v):
    chip = carried(part, [tripped], vm_v=vm_v)
    chip.stays()
    assert chip.outputs.faults == (becomes,)
    chip.wait(300 * MS, vm_v=0)
    assert chip.outputs.faults == ()
