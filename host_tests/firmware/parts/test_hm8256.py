import pytest

from support.datasheets import HM8256
from support.steps import MS, MV, REST_V, SECOND, Bench

every_variant = pytest.mark.parametrize(("part", "v"), HM8256.items(), ids=HM8256)
# An odd cell is bled from 10 to 85 ms of each 180 ms after it rises. After this long, a step
# finds the bleeder off for the next 105 ms.
BLEEDER_JUST_OFF_US = 10 * 180 * MS + 85 * MS


@pytest.fixture
def chip():
    return Bench("HM8256-AAA")


def overcharged(part):
    """Cell 1 has tripped, and its bleeder has just gone off."""
    chip = Bench(part)
    chip.trips("overcharge", SECOND, cell1_v=4.45)
    chip.stays(BLEEDER_JUST_OFF_US - SECOND)
    return chip


@every_variant
def test_overcharge_trips_above_v_cv(part, v):
    Bench(part).stays(cell2_v=v.v_cv)
    Bench(part).trips("overcharge", SECOND, cell2_v=v.v_cv + MV)


@every_variant
def test_overcharge_releases_with_the_tripped_cells_below_v_crv(part, v):
    overcharged(part).stays(cell1_v=v.v_crv)
    overcharged(part).releases("overcharge", 100 * MS, cell1_v=v.v_crv - MV)


@every_variant
def test_a_load_lifts_the_overcharge_hysteresis(part, v):
    overcharged(part).stays(cell1_v=v.v_cv - MV, chse_v=0.450)
    overcharged(part).stays(cell1_v=v.v_cv, chse_v=0.451)
    overcharged(part).releases("overcharge", 100 * MS, cell1_v=v.v_cv - MV, chse_v=0.451)


@pytest.mark.parametrize("chse_v", [-1, 0, 1])
def test_a_cell_that_never_tripped_does_not_hold_overcharge(chse_v):
    overcharged("HM8256-AAA").releases("overcharge", 100 * MS, cell1_v=4.0, cell2_v=4.19, chse_v=chse_v)


def test_a_cell_that_goes_over_later_holds_overcharge_until_the_next_trip():
    chip = overcharged("HM8256-AAA")
    chip.stays(MS, cell2_v=4.3)
    chip.stays(cell1_v=4.0, cell2_v=4.15)
    chip.releases("overcharge", 100 * MS, cell2_v=4.0)
    chip.trips("overcharge", SECOND, cell2_v=4.15, cell3_v=4.3)
    chip.releases("overcharge", 100 * MS, cell3_v=4.0)


@every_variant
def test_overdischarge_trips_and_releases_with_the_tripped_cells_above_v_drv(part, v):
    chip = Bench(part)
    chip.stays(cell5_v=v.v_dv)
    chip.trips("overdischarge", 100 * MS, cell5_v=v.v_dv - MV)
    assert chip.outputs.vm_pull == "up"
    chip.stays(cell5_v=v.v_drv)
    chip.releases("overdischarge", MS, cell5_v=v.v_drv + MV, cell1_v=v.v_dv)
    assert chip.outputs.vm_pull is None


@every_variant
def test_a_charger_with_co_on_lifts_the_overdischarge_hysteresis(part, v):
    chip = Bench(part)
    chip.trips("overdischarge", 100 * MS, cell3_v=1.5)
    chip.stays(cell3_v=v.v_dv + MV, chse_v=-0.050)
    chip.stays(cell3_v=v.v_dv, chse_v=-0.051)
    chip.wait(SECOND, cell3_v=v.v_dv + MV, ctlc=False)
    assert chip.outputs.faults == ("overdischarge",)
    chip.releases("overdischarge", MS, ctlc=True)


def test_a_cell_that_goes_under_later_holds_overdischarge(chip):
    chip.trips("overdischarge", 100 * MS, cell1_v=2.0)
    chip.stays(MS, cell2_v=2.0)
    chip.stays(cell1_v=REST_V, cell2_v=3.0)
    chip.releases("overdischarge", MS, cell2_v=REST_V)


def test_the_tripped_cells_do_not_release_while_another_is_under(chip):
    chip.trips("overdischarge", 100 * MS, cell1_v=2.0)
    chip.stays(cell1_v=REST_V, cell2_v=2.7)


@every_variant
@pytest.mark.parametrize(("fault", "delay_us"), [("discharge_oc1", 20 * MS), ("discharge_oc2", 200)])
def test_discharge_current_trips_and_releases_below_a_tenth_of_vdd(part, v, fault, delay_us):
    level_mv = v.dc1_mv if fault == "discharge_oc1" else v.dc2_mv
    chip = Bench(part)
    chip.stays(2 * delay_us, sense_mv=level_mv)
    chip.stays(1, sense_mv=0)
    chip.trips(fault, delay_us, sense_mv=level_mv + 1)
    assert chip.outputs.vm_pull == "down"
    chip.stays(sense_mv=0, vm_v=1.700)  # 5 × 3.4 V / 10
    chip.stays(sense_mv=v.dc1_mv + 1, vm_v=1.699, chse_v=10)
    chip.releases(fault, 201 * MS, sense_mv=0)


@every_variant
@pytest.mark.parametrize(("fault", "delay_us"), [("charge_oc1", 20 * MS), ("charge_oc2", 200)])
def test_charge_current_trips_and_releases_above_450_mv_on_chse(part, v, fault, delay_us):
    level_mv = v.cc1_mv if fault == "charge_oc1" else v.cc2_mv
    chip = Bench(part)
    chip.stays(2 * delay_us, sense_mv=level_mv)
    chip.stays(1, sense_mv=0)
    chip.trips(fault, delay_us, sense_mv=level_mv - 1)
    assert chip.outputs.vm_pull == "up"
    chip.stays(sense_mv=0, chse_v=0.450, vm_v=10)
    chip.stays(sense_mv=v.cc1_mv - 1, chse_v=0.451, vm_v=0)
    chip.releases(fault, 201 * MS, sense_mv=0)


@pytest.mark.parametrize(("cells", "tenth_v"), [(3, 1.02), (4, 1.36)])
def test_vdd_is_the_sum_of_the_cells_that_are_there(cells, tenth_v):
    chip = Bench("HM8256-AAA", cells)
    chip.trips("discharge_oc2", 200, sense_mv=600)
    chip.stays(sense_mv=0, vm_v=tenth_v)
    chip.releases("discharge_oc2", 201 * MS, vm_v=tenth_v - MV)


def test_the_pull_down_wins_over_the_pull_up(chip):
    chip.trips("overdischarge", 100 * MS, cell1_v=2.0)
    chip.trips("discharge_oc2", 200, sense_mv=600)
    assert chip.outputs.vm_pull == "down"


@pytest.mark.parametrize(
    ("settings", "fault", "step", "trip_us", "release_us"),
    [
        ({"c_chd": "10nF"}, "overcharge", {"cell1_v": 4.4}, 100 * MS, 100 * MS),
        ({"c_dsd": "1uF"}, "overdischarge", {"cell1_v": 2.0}, SECOND, MS),
        ({"c_cdc": "47nF"}, "discharge_oc1", {"sense_mv": 120}, 9400, 95 * MS),
        ({"c_cdc": "47nF"}, "charge_oc1", {"sense_mv": -120}, 9400, 95 * MS),
        ({"c_cdc": "47nF"}, "charge_oc2", {"sense_mv": -400}, 200, 95 * MS),
        ({"oc_release": "short"}, "discharge_oc2", {"sense_mv": 600}, 200, 2 * MS),
        ({"oc_release": "short", "c_cdc": "1uF"}, "charge_oc1", {"sense_mv": -120}, 200 * MS, 11 * MS),
    ],
)
def test_delays_follow_the_capacitors_and_the_release_option(settings, fault, step, trip_us, release_us):
    chip = Bench("HM8256-AAA", **settings)
    chip.trips(fault, trip_us, **step)
    chip.releases(fault, release_us, cell_v=REST_V, sense_mv=0, chse_v=1)


def test_a_mended_wire_releases_only_without_a_charger(chip):
    chip.trips("open_wire", 10 * MS, open_taps=[2])
    chip.stays(open_taps=[], chse_v=-0.051)
    chip.releases("open_wire", 2 * MS, chse_v=-0.050)


@every_variant
@pytest.mark.parametrize(("ntc", "side"), [("temp0_c", "discharge"), ("temp1_c", "charge")])
def test_each_ntc_trips_its_own_fet_and_releases_5_c_inside(part, v, ntc, side):
    for limit, level_c, outward in (("_hot", v.t_h, 1), ("_cold", v.t_l, -1)):
        chip = Bench(part)
        chip.stays(**{ntc: level_c})
        chip.trips(side + limit, 2 * SECOND, **{ntc: level_c + 0.1 * outward})
        chip.stays(**{ntc: level_c - 5 * outward})
        chip.releases(side + limit, 2 * SECOND, **{ntc: level_c - 5.1 * outward})


def test_an_open_ntc_reads_as_cold(chip):
    chip.trips("discharge_cold", 2 * SECOND, temp0_c=None)
    chip.trips("charge_cold", 2 * SECOND, temp1_c=None)


def test_a_cell_under_1_v_inhibits_charging(chip):
    chip.trips("overdischarge", 100 * MS, cell1_v=1.000)
    chip.stays()
    chip.trips("zero_volt", 10 * MS, cell1_v=0.999)
    chip.stays(cell1_v=1.000)
    chip.releases("zero_volt", 10 * MS, cell1_v=1.001)


def test_zero_volt_charging_can_be_allowed():
    chip = Bench("HM8256-AAA", zero_volt="allow")
    chip.trips("overdischarge", 100 * MS, cell_v=0.2, vm_v=-1)
    chip.stays()


@pytest.mark.parametrize(("pin", "fets"), [("ctlc", (False, True)), ("ctld", (True, False))])
def test_a_low_control_pin_forces_its_fet_off_without_a_fault(chip, pin, fets):
    [low] = chip.wait(MS, **{pin: False})
    [high] = chip.wait(MS, **{pin: True})
    assert (low.t_us, (low.co, low.do), low.faults) == (0, fets, ())
    assert (high.t_us, high.co, high.do) == (MS, True, True)
