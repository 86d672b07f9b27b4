"""The power path, against Ohm's law. Each cell is 3.6 V behind 20 mΩ; the shunt is 5 mΩ and each FET 2."""

import pytest
from pytest import approx

from support.scenarios import IDEAL_CELLS, simulate

PACK_V, CELLS_OHM = 4 * 3.6, 4 * 0.02
CHARGER = {"charger_v": 16.8, "charger_a": 2}
COLD = {"temp_c": -20}  # turns FH8254's CO off


def pins(*steps, part="FH8254-A", **pack):
    run = simulate(part, *({"for_ms": 1} | step for step in steps), pack=IDEAL_CELLS | pack, cells=4)
    last = run.rows[-1].inputs
    return last.sense_mv / 5, last.vm_v, last.chse_v


def near(*values):
    return approx(values, abs=1e-4)


@pytest.mark.parametrize(("port", "path_ohm"), [("common", 0.009), ("separate", 0.007)])
def test_loads(port, path_ohm):
    amps = PACK_V / (2 + CELLS_OHM + path_ohm)
    assert pins({"load_ohm": 2}, port=port) == near(amps, amps * path_ohm, amps * path_ohm)
    assert pins({"load_a": 10}, port=port) == near(10, 10 * path_ohm, 10 * path_ohm)
    assert pins({"load_a": 10}, {"unplug": "load"}, port=port) == near(0, 0, 0)


@pytest.mark.parametrize("port", ["common", "separate"])
def test_a_charger_is_constant_current_then_constant_voltage_and_never_a_load(port):
    assert pins(CHARGER, port=port) == near(-2, -0.018, -0.018)
    amps = 0.09 / (CELLS_OHM + 0.009 + 0.001)  # the charger has 1 mΩ
    assert pins(CHARGER, {"charger_v": PACK_V + 0.09}, port=port)[0] == approx(-amps, abs=1e-4)
    assert pins(CHARGER, {"charger_v": 10}, port=port)[0] == approx(0, abs=1e-4)
    assert pins(CHARGER | {"load_a": 5}, port=port)[0] == approx(3, abs=1e-4)


def test_with_co_off_a_charger_is_blocked_and_a_load_passes_the_body_diode():
    assert pins(CHARGER, **COLD) == near(0, PACK_V - 16.8, PACK_V - 16.8)
    assert pins({}, {"load_a": 10}, **COLD) == near(10, 0.79, 0.79)


def test_with_separate_ports_a_load_does_not_pass_the_charge_fet_and_vm_still_sees_a_charger():
    assert pins({}, {"load_a": 10}, port="separate", **COLD) == near(10, 0.07, 0.07)
    assert pins(CHARGER, port="separate", **COLD) == near(0, PACK_V - 16.8, PACK_V - 16.8)


def test_with_separate_ports_hm8256_has_vm_at_the_load_and_chse_at_the_charger():
    cold_temp1 = {"temp_c": [25, -20, 25, 25], "ntc_cells": [1, 2]}
    assert pins(CHARGER, part="HM8256-AAA", port="separate", **cold_temp1) == near(0, 0, PACK_V - 16.8)


@pytest.mark.parametrize("port", ["common", "separate"])
def test_with_do_off_a_load_is_blocked_and_a_charger_passes_the_body_diode(port):
    short = {"short_mohm": 5}
    assert pins(short, port=port) == near(0, PACK_V, PACK_V)
    assert pins(short, CHARGER | {"unplug": "load"}, port=port) == near(-2, -0.718, -0.718)


def test_vm_is_divided_between_the_load_the_part_s_pull_and_the_3_megohm_leak():
    down_ohm = 1 / (1 / 500e3 + 1 / 3e6)
    vm_v = PACK_V * down_ohm / (down_ohm + 1e6)
    assert pins({"short_mohm": 5}, {"load_ohm": 1e6}, part="HM8256-AAA") == near(0, vm_v, vm_v)
    vm_v = 4 * 2.5 * 3e6 / (3e6 + 900e3)
    assert pins({}, part="HM8256-AAA", ocv=[[0, 2.5], [100, 2.5]]) == near(0, vm_v, vm_v)


@pytest.mark.parametrize(
    ("part", "delay_us"), [("HM8250A", 200), ("FH8254-A", 300), ("HM8256-AAA", 200)], ids=lambda x: x
)
def test_the_current_stops_in_the_microsecond_that_the_fet_does(part, delay_us):
    run = simulate(
        part, {"for_h": 1}, {"short_mohm": 5, "for_s": 1}, pack=IDEAL_CELLS | {"resistance_mohm": 5}
    )
    assert run.current_a(3600 + (delay_us - 0.5) / 1e6) > 200
    assert run.current_a(3600 + (delay_us + 0.5) / 1e6) == 0


def test_a_broken_ntc_and_its_mending():
    steps = ({"open_ntcs": [0], "for_s": 3}, {"open_ntcs": [1], "for_s": 3}, {"open_ntcs": [], "for_s": 3})
    assert [step[1:] for step in simulate("HM8256-AAA", {"for_s": 1}, *steps).story] == [
        (True, True),
        (True, False, "discharge_cold"),
        (False, True, "charge_cold"),
        (True, True),
    ]
