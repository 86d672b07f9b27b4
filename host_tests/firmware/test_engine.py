"""The rules that hold for every part."""

import pytest

from support.steps import MS, REST_V, SECOND, Bench

PARTS = ["HM8250A", "FH8254-A", "HM8256-AAA"]
every_part = pytest.mark.parametrize("part", PARTS)
OVERDISCHARGE_US = {"HM8250A": SECOND, "FH8254-A": SECOND, "HM8256-AAA": 100 * MS}


@every_part
def test_a_break_restarts_a_trip_delay(part):
    chip = Bench(part)
    chip.stays(OVERDISCHARGE_US[part] - 1, cell1_v=2.0)
    chip.stays(1, cell1_v=REST_V)
    chip.trips("overdischarge", OVERDISCHARGE_US[part], cell1_v=2.0)


@every_part
def test_open_wire_trips_after_10_ms_and_releases_after_2_ms_unbroken(part):
    chip = Bench(part)
    chip.stays(10 * MS - 1, open_taps=[1])
    chip.stays(1, open_taps=[])
    chip.trips("open_wire", 10 * MS, open_taps=[1, 3])
    chip.stays(open_taps=[3])
    chip.stays(2 * MS - 1, open_taps=[])
    chip.stays(1, open_taps=[3])
    chip.releases("open_wire", 2 * MS, open_taps=[])


def test_one_timer_runs_across_both_release_paths():
    chip = Bench("FH8254-A")
    chip.trips("overcharge", SECOND, cell1_v=4.4)
    chip.stays(300 * MS, cell1_v=4.2, vm_v=0.7)
    chip.releases("overcharge", 100 * MS, cell1_v=4.0, vm_v=0)


def test_a_fet_stays_off_until_the_last_fault_on_it_releases():
    chip = Bench("FH8254-A")
    chip.trips("overdischarge", SECOND, cell1_v=2.0)
    chip.trips("short_circuit", 300, sense_mv=700)
    chip.releases("overdischarge", 400 * MS, cell1_v=REST_V)
    chip.releases("short_circuit", 200 * MS, sense_mv=0)


def test_the_current_levels_time_apart_and_the_first_to_expire_names_the_latch():
    chip = Bench("FH8254-A")
    chip.stays(190 * MS, sense_mv=150)
    chip.trips("discharge_oc1", 10 * MS, sense_mv=250)
    chip.stays(sense_mv=900)


def test_the_timers_start_afresh_after_a_release():
    chip = Bench("FH8254-A")
    for _ in range(2):
        chip.trips("discharge_oc2", 20 * MS, sense_mv=250)
        chip.releases("discharge_oc2", 200 * MS, sense_mv=0)
    chip.trips("discharge_oc1", 200 * MS, sense_mv=150)


@every_part
def test_a_healthy_pack_starts_with_both_fets_on(part):
    outputs = Bench(part).outputs
    assert (outputs.t_us, outputs.co, outputs.do, outputs.faults) == (0, True, True, ())


@pytest.mark.parametrize(
    ("part", "start", "faults"),
    [
        *[(part, {"cell3_v": 4.4}, {"overcharge"}) for part in PARTS],
        *[(part, {"cell3_v": 2.0}, {"overdischarge"}) for part in PARTS],
        *[(part, {"open_taps": [2], "cell3_v": 4.4}, {"open_wire"}) for part in PARTS],
        ("HM8250A", {"cell9_v": 4.4, "cell10_v": 2.0}, {"overcharge", "overdischarge"}),
        ("FH8254-A", {"temp_c": 75}, {"charge_hot", "discharge_hot"}),
        ("FH8254-A", {"temp_c": -15}, {"charge_cold"}),
        ("FH8254-A", {"temp_c": None}, {"ntc_open"}),
        ("HM8256-AAA", {"temp0_c": 65, "temp1_c": -5}, {"discharge_hot", "charge_cold"}),
        ("HM8256-AAA", {"temp0_c": -5, "temp1_c": 65}, {"discharge_cold", "charge_hot"}),
        ("HM8256-AAA", {"cell1_v": 0.5}, {"overdischarge", "zero_volt"}),
    ],
)
def test_a_reset_does_not_buy_a_bad_pack_another_delay(part, start, faults):
    outputs = Bench(part, start=start).outputs
    assert (outputs.t_us, set(outputs.faults)) == (0, faults)


@every_part
def test_cells_inside_the_hysteresis_do_not_trip_at_start(part):
    assert Bench(part, start={"cell1_v": 4.19, "cell2_v": 2.9}).outputs.faults == ()


def test_a_current_fault_keeps_its_delay_at_start():
    Bench("HM8250A", start={"sense_mv": 150}).trips("discharge_oc1", 200 * MS)


@every_part
def test_cell_faults_do_not_trip_while_a_wire_is_open(part):
    chip = Bench(part)
    chip.trips("open_wire", 10 * MS, open_taps=[2], cell1_v=2.0, cell2_v=4.4, cell3_v=0.5)
    chip.stays()
    chip.releases("open_wire", 2 * MS, open_taps=[], cell2_v=REST_V, cell3_v=REST_V)
    chip.trips("overdischarge", OVERDISCHARGE_US[part] - 2 * MS)


@every_part
def test_a_loose_tap_does_not_put_a_cell_fault_off(part):
    chip = Bench(part)
    chip.stays(OVERDISCHARGE_US[part] - 30 * MS, cell1_v=2.0)
    chip.stays(9 * MS, open_taps=[2])
    chip.stays(16 * MS, open_taps=[])
    chip.stays(9 * MS, open_taps=[2])
    [event] = chip.wait(1, open_taps=[])
    assert (event.t_us, event.faults) == (OVERDISCHARGE_US[part] + 4 * MS, ("overdischarge",))


@every_part
@pytest.mark.parametrize("open_ms", [11, 5000])
def test_nor_does_one_that_stays_open_long_enough_to_trip_open_wire(part, open_ms):
    chip = Bench(part)
    chip.stays(OVERDISCHARGE_US[part] - 5 * MS, cell1_v=2.0)
    chip.wait(open_ms * MS, open_taps=[2])
    assert chip.outputs.faults == ("open_wire",)
    assert not any(event.do for event in chip.wait(SECOND, open_taps=[]))


@every_part
@pytest.mark.parametrize(("cell_v", "faults"), [(4.4, ("overcharge",)), (2.0, ("overdischarge",)), (2.9, ())])
def test_after_a_reset_with_a_wire_open_the_cells_are_judged_as_soon_as_it_is_mended(part, cell_v, faults):
    chip = Bench(part, start={"open_taps": [2], "cell_v": cell_v})
    chip.stays()
    chip.wait(2 * MS, open_taps=[])
    assert chip.outputs.faults == faults


@every_part
def test_cell_faults_do_not_release_while_a_wire_is_open(part):
    chip = Bench(part, start={"cell1_v": 2.0, "cell2_v": 4.4})
    chip.trips("open_wire", 10 * MS, open_taps=[2], cell_v=REST_V)
    chip.stays()


def test_a_moment_of_open_wire_restarts_a_cell_fault_s_release():
    chip = Bench("FH8254-A", start={"cell1_v": 4.4})
    chip.stays(399 * MS, cell1_v=REST_V)
    chip.stays(MS, open_taps=[2])
    chip.releases("overcharge", 400 * MS, open_taps=[])


def test_the_longest_delay_outlasts_the_longest_step():
    Bench("FH8254-A", c_toc="100uF").trips("overcharge", 1000 * SECOND, cell1_v=4.4)
