"""The cell model, in the closed loop, against NREL's `thevenin` package and against arithmetic."""

import numpy as np
import pytest
import thevenin

from support.scenarios import simulate

PERCENTS, VOLTS = [0, 10, 50, 90, 100], [3.0, 3.45, 3.7, 4.05, 4.2]
PACK = {
    "ocv": [list(point) for point in zip(PERCENTS, VOLTS, strict=True)],
    "capacity_ah": 2,
    "charge_percent": 80,
    "resistance_mohm": 25,
    "rc_mohm": 15,
    "rc_s": 40,
    "heat_capacity_j_per_k": 40,
    "cooling_k_per_w": 10,
    "fet_mohm": 0,
}


def reference(*steps):
    cell = thevenin.Simulation(
        {
            "num_RC_pairs": 1,
            "soc0": 0.8,
            "capacity": 2.0,
            "ce": 1.0,
            "gamma": 0.0,
            "mass": 0.04,
            "Cp": 1000.0,
            "isothermal": False,
            "T_inf": 298.15,
            "h_therm": 10.0,
            "A_therm": 0.01,
            "ocv": lambda soc: np.interp(100 * soc, PERCENTS, VOLTS),
            "M_hyst": lambda soc: 0.0,
            "R0": lambda soc, temp_k: 0.025,
            "R1": lambda soc, temp_k: 0.015,
            "C1": lambda soc, temp_k: 40 / 0.015,
        }
    )
    experiment = thevenin.Experiment(max_step=1.0, rtol=1e-8, atol=1e-10)
    for mode, value, duration_s, *limits in steps:
        experiment.add_step(mode, value, (duration_s, 0.25), limits=tuple(limits) or None)
    return cell.run(experiment, t_shift=1e-6).vars


def compare(run, expected, skipped_s):
    """The worst errors in volts, amps and degrees, at each update of the pins."""
    rows = [row for row in run.rows if all(abs(row.t_us / 1e6 - t_s) > 0.01 for t_s in skipped_s)]
    assert len(rows) > 500
    times_s = [row.t_us / 1e6 for row in rows]
    return [
        max(abs(np.interp(times_s, expected["time_s"], expected[name]) - values))
        for name, values in (
            ("voltage_V", [row.inputs.cells_v[0] for row in rows]),
            ("current_A", [row.inputs.sense_mv / run.shunt_mohm for row in rows]),
            ("temperature_K", [row.inputs.temp0_c + 273.15 for row in rows]),
        )
    ]


def test_discharge_rest_and_charge_match_thevenin():
    run = simulate(
        "FH8254-A",
        {"load_a": 6, "for_s": 800},
        {"unplug": "load", "for_s": 300},
        {"charger_v": 20, "charger_a": 3, "for_s": 900},
        pack=PACK,
    )
    expected = reference(("current_A", 6.0, 800.0), ("current_A", 0.0, 300.0), ("current_A", -3.0, 900.0))
    assert max(expected["temperature_K"]) > 298.15 + 10
    volts, amps, degrees = compare(run, expected, (800, 1100))
    assert (volts, amps, degrees) == pytest.approx((0, 0, 0), abs=0.005)
    assert volts < 0.0001


def test_constant_current_then_constant_voltage_matches_thevenin():
    # So that the cells see the charger's own voltage, there is next to no shunt.
    steps = {"charger_cell_v": 4.15, "charger_a": 2, "for_s": 1500}
    run = simulate("HM8250A", steps, pack=PACK, settings={"shunt_mohm": 0.001})
    expected = reference(("current_A", -2.0, 1500.0, "voltage_V", 4.15), ("voltage_V", 4.15, 1500.0))
    assert run.pins(1500).sense_mv / 0.001 > -0.1
    volts, amps, degrees = compare(run, expected, ())
    assert volts < 0.0005
    assert amps < 0.02
    assert degrees < 0.01


def test_each_cell_has_its_own_capacity_and_charge():
    pack = {"ocv": [[0, 3], [100, 4]], "capacity_ah": [1, 2, 4], "charge_percent": [90, 80, 70], "rc_mohm": 0}
    run = simulate("HM8256-AAA", {"load_a": 1, "for_min": 24}, {"unplug": "all", "for_s": 1}, pack=pack)
    assert run.rows[-1].inputs.cells_v == pytest.approx((3.9 - 0.4, 3.8 - 0.2, 3.7 - 0.1), abs=1e-5)


@pytest.mark.parametrize(("chemistry", "full_v", "plateau_v"), [("nmc", 4.2, 3.7), ("LFP", 3.6, 3.3)])
def test_the_built_in_curves_have_their_chemistry_s_voltages(chemistry, full_v, plateau_v):
    pack = {"chemistry": chemistry, "charge_percent": [100, 50, 110, -100 / 5]}
    full, half, over, under = simulate("FH8254-A", {"for_s": 1}, pack=pack).pins(0).cells_v
    assert (full, half) == pytest.approx((full_v, plateau_v), abs=0.04)
    assert over > full + 0.1
    assert under == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("wire_ohm", [0, 5])
def test_a_bleeder_drains_its_own_cell_for_75_of_every_180_ms(wire_ohm):
    pack = {"ocv": [[0, 4.13], [100, 4.23]], "charge_percent": [0, 100, 0], "capacity_ah": 0.01, "rc_mohm": 0}
    run = simulate(
        "HM8256-AAA", {"for_s": 180}, pack=pack | {"bleed_ohm": 150 - 2 * wire_ohm, "wire_ohm": wire_ohm}
    )
    drained_ah = 4.227 / 150 * 75 / 3600
    assert run.rows[-1].inputs.cells_v == pytest.approx((4.13, 4.23 - 10 * drained_ah, 4.13), abs=2e-5)


def test_each_ntc_is_on_its_own_cell():
    pack = {"temp_c": [10, 20, 30], "ntc_cells": [3, 1]}
    pins = simulate("HM8256-AAA", {"for_s": 1}, pack=pack).pins(0)
    assert (pins.temp0_c, pins.temp1_c) == (30, 10)
