"""pico-bare's queue, without the board."""

from array import array
from itertools import product

import pytest

from cellguard import engine, stimulus
from cellguard.errors import RequestError
from cellguard_tools import Event, Inputs
from cellguard_tools.models import terminals
from cellguard_tools.parts.configure import configure

TURN_US = 2**30


@pytest.fixture
def table():
    return array("I", [0] * engine.FIXED_SLOTS)


@pytest.fixture
def queue(table):
    return stimulus.Stimulus(configure("HM8256-AAA"), table)


@pytest.mark.parametrize("now_us", [0, 5 * TURN_US - 700])
def test_a_change_is_applied_at_its_time_and_not_before(queue, table, now_us):
    queue.load(["cell1_uv=1", f"@{now_us + 1000}", "cell1_uv=2", "temp1_mc=open", "temp0_mc=-5000"], now_us)
    for later_us, cell_uv in ((0, 1), (999, 1), (1000, 2)):
        stimulus.feed(queue.plan, table, (now_us + later_us) % TURN_US)
        assert table[engine.CELL_UV] == cell_uv
    assert (table[engine.TEMP0_CK], table[engine.TEMP1_CK]) == (26_815, 0)


def test_the_comparators_get_an_edge_only_where_the_sense_voltage_crosses_their_levels(queue):
    steps = {10: 500_000, 20: 500_001, 30: 900_000, 40: -300_000, 499: -300_001, 500: 0}
    queue.load([word for t_us, uv in steps.items() for word in (f"@{t_us}", f"sense_uv={uv}")], 0)
    edges = [stimulus.next_comparator_edge(queue.plan, 0, 500) for _ in range(4)]
    assert edges == [20 * 4 + 0b01, 40 * 4, 499 * 4 + 0b10, -1]
    assert stimulus.next_comparator_edge(queue.plan, 500, 500) == 0


@pytest.mark.parametrize(("sense_mv", "co", "do", "up"), list(product((-60, -10, 0, 10, 460), *[(0, 1)] * 3)))
def test_the_board_derives_vm_chse_and_bali_as_the_host_does(queue, table, sense_mv, co, do, up):
    queue.load([f"sense_uv={sense_mv * 1000}"], 0)
    table[engine.CO_ON], table[engine.DO_ON], table[engine.STATUS] = co, do, up * engine.VM_UP
    stimulus.feed(queue.plan, table, 0)

    inputs, outputs = Inputs((3.7,) * 5, sense_mv), Event(0, co, do, vm_pull="up" if up else None)
    pins, slave = (terminals.resolve(inputs, outputs, slave=slave) for slave in (False, True))
    derived_v = [(table[slot] - 2**29) / 1e6 for slot in (engine.VM_UV, engine.CHSE_UV)]
    assert derived_v == pytest.approx([pins.vm_v, pins.chse_v])
    levels = terminals.logic_levels(slave)
    assert (table[engine.BALI], table[engine.CHSE_HIGH]) == (levels["bali"], levels["chse_level"])


def test_the_queue_goes_round_and_never_overflows(queue, table):
    for turn in range(3):
        queue.load([f"cell1_uv={value}" for value in range(1023)], turn)
        with pytest.raises(RequestError, match="room for 0 changes"):
            queue.load(["ctlc=0"], turn)
        stimulus.feed(queue.plan, table, turn)
        assert (table[engine.CELL_UV], queue.room) == (1022, 0)  # until the comparators have seen them too
        stimulus.next_comparator_edge(queue.plan, turn, 500)


@pytest.mark.parametrize(
    "word",
    ["cell6_uv=1", "cell1_uv=-1", "cell1_uv=auto", "sense_uv=1e3", "ctlc", "@9", f"@{2**28 + 1}", "@x"],
)
def test_one_bad_word_leaves_the_whole_line_out(queue, word):
    with pytest.raises(RequestError):
        queue.load(["@10", "cell1_uv=1", word], 0)
    assert queue.room == 1023


def test_an_edge_whose_time_has_passed_is_due_at_once(queue):
    queue.load(["@100", "sense_uv=900000"], 0)
    assert stimulus.next_comparator_edge(queue.plan, 300, 500) == 0 * 4 + 0b01


def test_a_given_vm_holds_until_auto_derives_it_again(queue, table):
    table[engine.CO_ON] = table[engine.DO_ON] = 1
    queue.load(["sense_uv=50000", "vm_uv=-700000", "@1000", "sense_uv=60000", "@2000", "vm_uv=auto"], 0)
    for now_us, vm_uv in ((0, -700_000), (1000, -700_000), (2000, 60_000)):
        stimulus.feed(queue.plan, table, now_us)
        assert table[engine.VM_UV] - engine.ZERO_UV == vm_uv


@pytest.mark.parametrize(("cell_uv", "vm_uv"), [(3_900_000, 39_000_000), (4_200_000, 40_000_000)])
def test_a_blocked_load_lifts_vm_to_the_pack_but_not_above_40_v(table, cell_uv, vm_uv):
    queue = stimulus.Stimulus(configure("HM8256-AAA", 10), table)
    queue.load(["sense_uv=50000", *(f"cell{number}_uv={cell_uv}" for number in range(1, 11))], 0)
    stimulus.feed(queue.plan, table, 0)
    assert table[engine.VM_UV] - engine.ZERO_UV == vm_uv
