import pytest

from support.datasheets import HM8256
from support.steps import MS, MV, REST_V, SECOND, Bench

HIGH_V = 4.22  # between V_OB and V_CV


@pytest.fixture
def chip():
    return Bench("HM8256-AAA")


def bleeding(events):
    return [(event.t_us / MS, event.balance) for event in events]


@pytest.mark.parametrize(("part", "v"), HM8256.items(), ids=HM8256)
def test_a_cell_is_bled_after_10_ms_above_v_ob(part, v):
    chip = Bench(part)
    assert chip.wait(SECOND, cell3_v=v.v_ob) == []
    assert chip.wait(10 * MS - 1, cell3_v=v.v_ob + MV) == []
    assert chip.wait(1, cell3_v=v.v_ob) == []
    assert bleeding(chip.wait(50 * MS, cell3_v=v.v_ob + MV)) == [(1020, (3,))]


def test_odd_and_even_cells_take_turns_with_15_ms_between(chip):
    assert bleeding(chip.wait(300 * MS, cell_v=HIGH_V)) == [
        (10, (1, 3, 5)),
        (85, ()),
        (100, (2, 4)),
        (175, ()),
        (190, (1, 3, 5)),
        (265, ()),
        (280, (2, 4)),
    ]


def test_a_lone_even_cell_still_gets_75_of_every_180_ms(chip):
    assert bleeding(chip.wait(400 * MS, cell4_v=HIGH_V)) == [(100, (4,)), (175, ()), (280, (4,)), (355, ())]


@pytest.mark.parametrize(
    ("dip_v", "dip_us", "next_turn"),
    [(4.199, 10 * MS, False), (4.199, 10 * MS - 1, True), (4.2, 50 * MS, True)],
)
def test_a_cell_stops_wanting_it_after_10_ms_below_v_ob(chip, dip_v, dip_us, next_turn):
    chip.wait(90 * MS, cell1_v=HIGH_V)
    chip.wait(dip_us, cell1_v=dip_v)
    assert bool(chip.wait(SECOND, cell1_v=4.2)) == next_turn


def test_readings_taken_while_bleeding_are_not_judged(chip):
    chip.wait(20 * MS, cell1_v=HIGH_V)
    assert chip.wait(60 * MS, cell1_v=3.0, cell2_v=0.5) == []
    events = chip.wait(120 * MS, cell1_v=HIGH_V, cell2_v=REST_V)
    assert bleeding(events) == [(85, ()), (190, (1,))]


@pytest.mark.parametrize("phase_ms", range(20, 200, 7))
def test_balancing_stretches_a_cell_delay_but_never_shortens_it(chip, phase_ms):
    chip.wait(phase_ms * MS, cell1_v=HIGH_V, cell2_v=HIGH_V)
    chip.stays(100 * MS - 1, cell5_v=2.0)
    chip.stays(2 * 180 * MS + 1, cell5_v=REST_V)
    step_us = chip.target.now_us
    tripped = next(event for event in chip.wait(SECOND, cell5_v=2.0) if event.faults)
    assert 100 * MS <= tripped.t_us - step_us <= 100 * MS + 176_250


@pytest.mark.parametrize(
    ("step", "stops"),
    [
        ({"sense_mv": 120}, True),
        ({"sense_mv": 600}, True),
        ({"sense_mv": -60}, True),
        ({"sense_mv": -400}, True),
        ({"temp0_c": 65}, True),
        ({"temp1_c": 65}, True),
        ({"open_taps": [4]}, True),
        ({"cell5_v": 2.0, "vm_v": 15}, True),  # sleep
        ({"cell5_v": 0.999}, True),
        ({"cell5_v": 1.0}, False),
        ({"cell1_v": 4.4}, False),
        ({"temp_c": -20}, False),
    ],
    ids=str,
)
def test_what_stops_balancing(step, stops):
    chip = Bench("HM8256-AAA", zero_volt="allow")
    chip.wait(20 * MS, cell1_v=HIGH_V)
    chip.wait(6 * SECOND, **step)
    assert chip.outputs.faults
    assert any(event.balance for event in [chip.outputs, *chip.wait(SECOND)]) != stops


def test_a_fault_cuts_a_turn_short_and_its_release_resumes_balancing(chip):
    chip.wait(20 * MS, cell1_v=HIGH_V)
    assert bleeding(chip.wait(MS, sense_mv=600)) == [(20.2, ())]
    assert bleeding(chip.wait(210 * MS, sense_mv=0)) == [(222, (1,))]
