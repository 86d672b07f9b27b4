"""`Logic` against the datasheets: between two steps, with odd clocks, and with bad input."""

import math
import subprocess
import sys

import numpy
import pytest

import cellguard
from cellguard import Logic
from support.command import cellguard as command
from support.datasheets import FH8254, HM8256
from support.manual import blocks
from support.part_files import ACME, write
from support.steps import MS, SECOND

OV_MV = round(FH8254["FH8254-A"].v_oc * 1000)
GOOD, HIGH = [3700] * 4, [3700, 3700, 3700, OV_MV + 1]
TRIP_US, RELEASE_US = SECOND, 400 * MS  # FH8254's overcharge, with 0.1 µF


def overcharged(now_us):
    """At the start of its release delay."""
    logic = Logic("FH8254-A")
    logic.step(now_us, HIGH)
    logic.step(now_us, GOOD)
    assert (logic.co, logic.do, logic.faults) == (False, True, ("overcharge",))
    return logic


def co_after(logic, times_us, cells_mv):
    return [(logic.step(now_us, cells_mv), logic.co)[1] for now_us in times_us]


def test_both_fets_are_off_until_the_first_step_and_step_tells_of_changes():
    logic = Logic("HM8250A")
    assert (logic.co, logic.do, logic.dout, logic.faults) == (False, False, False, ())
    assert [logic.step(now_us, [3700] * 10) for now_us in (5, 6)] == [True, False]
    assert (logic.co, logic.do, logic.dout, logic.balo) == (True, True, True, None)
    assert (logic.step(7, [3700] * 10, doin=False), logic.do) == (True, False)


@pytest.mark.parametrize(
    "clock",
    [
        lambda t_us: (t_us - 1000) % 2**30,
        lambda t_us: (t_us - 600 * MS) % 2**32,
        lambda t_us: (t_us - 1000) % 2**32 - 2**31,
        lambda t_us: t_us + 2**70,
        lambda t_us: t_us + 2**30 - 1000,
        float,
        numpy.uint32,
    ],
)
def test_the_delays_are_exact_on_any_clock(clock):
    logic = Logic("FH8254-A", cells=4, settings={"c_toc": "47nF"})
    trip_us, release_us = TRIP_US * 47 // 100, RELEASE_US * 47 // 100
    logic.step(clock(0), GOOD)
    assert co_after(logic, map(clock, (7, 300, 6 + trip_us, 7 + trip_us)), HIGH) == [True] * 3 + [False]
    times_us = (500 * MS, 500 * MS + release_us - 1, 500 * MS + release_us)
    assert co_after(logic, map(clock, times_us), GOOD) == [False, False, True]


def test_a_trip_that_falls_between_two_steps_counts():
    logic = Logic("FH8254-A")
    logic.step(0, GOOD, sense_uv=700_000)
    logic.step(10 * MS, GOOD)
    assert (logic.do, logic.faults) == (False, ("short_circuit",))


@pytest.mark.parametrize("gap_us", [RELEASE_US, 5 * SECOND])
@pytest.mark.parametrize("new", [{"cells_mv": HIGH}, {"cells_mv": [4200] * 4}, {"open_taps": [2]}])
def test_a_release_between_two_steps_needs_the_new_reading_to_agree(gap_us, new):
    logic = overcharged(0)
    logic.step(gap_us, **{"cells_mv": GOOD} | new)
    assert not logic.co
    assert co_after(logic, (gap_us + 1, gap_us + RELEASE_US, gap_us + RELEASE_US + 1), GOOD) == [0, 0, 1]


@pytest.mark.parametrize("phase_us", range(0, 180 * MS, 20 * MS))
def test_that_holds_while_balancing_and_steps_in_time_with_its_cycle_still_release(phase_us):
    sheet = HM8256["HM8256-AAA"]
    over, bled = [round(sheet.v_cv * 1000) + 10] * 5, [round(sheet.v_ob * 1000) + 10] * 5
    logic, start_us = Logic("HM8256-AAA"), SECOND + phase_us
    for now_us, cells_mv in ((0, over), (start_us, bled), (start_us + 360 * MS, over)):
        logic.step(now_us, cells_mv, vm_uv=700_000)  # with a load, it releases below V_CV
        assert not logic.co
    for turn in range(3, 6):
        logic.step(start_us + turn * 180 * MS, bled, vm_uv=700_000)
    assert logic.co


@pytest.mark.parametrize(
    "times_us",
    [
        (50 * SECOND, 50 * SECOND - 1),
        (50 * SECOND, 40 * SECOND),
        (50 * SECOND, 40 * SECOND, 40 * SECOND + 1, 50 * SECOND + 2),  # a wrong time, then the right one
        (5, 2**30 - SECOND, 6),  # the same across the wrap
        (5, 2**32 - SECOND, 6),
        (2**40, 2**40 - 1000 * SECOND),  # modulo 2**30, this is 74 s forwards
        (0, 2**29),
        (0, 2**30 + SECOND),
    ],
)
def test_a_step_back_or_a_very_long_gap_starts_the_release_again(times_us):
    logic = overcharged(times_us[0])
    assert not any(co_after(logic, times_us[1:], GOOD))
    assert co_after(logic, (times_us[-1] + RELEASE_US - 1,), GOOD) == [False]
    assert co_after(logic, (times_us[-1] + RELEASE_US, times_us[-1] + 3 * RELEASE_US), GOOD)[-1]


def test_a_step_back_neither_ends_nor_restarts_a_trip_delay():
    logic = Logic("FH8254-A")
    logic.step(9 * SECOND, GOOD)
    times_us = (9 * SECOND, 9 * SECOND + 600 * MS, 0, 400 * MS - 1, 400 * MS)
    assert co_after(logic, times_us, HIGH) == [True] * 4 + [False]


@pytest.mark.parametrize("gap_us", [2**29, 2**30, 2**32 + 1, 10**18])
def test_a_very_long_gap_ends_the_longest_trip_delay(gap_us):
    logic = Logic("FH8254-A", settings={"ov_delay_ms": min(gap_us // MS, 1_000_000)})
    logic.step(0, GOOD)
    assert co_after(logic, (0, gap_us), HIGH) == [True, False]


def test_a_long_gap_while_balancing_trips_and_takes_few_of_the_engine_s_steps():
    logic, steps = Logic("HM8256-AAA"), []
    logic.step(0, [4210] * 5)
    logic.step(SECOND, [4300] * 5)
    logic._judge = lambda judge=logic._judge: steps.append(judge())
    logic.step(1000 * SECOND, [4300] * 5)
    assert (logic.faults, len(steps) < 3000) == (("overcharge",), True)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"cells_mv": GOOD[:3]}, "3 values, but this Logic watches 4 cells"),
        ({"cells_mv": 3700}, "must be a list of 4 numbers"),
        ({"cells_mv": [4.4] * 4}, "looks like volts"),
        ({"cells_mv": [3_700_000] * 4}, "outside -5000 to 10000"),
        ({"cells_mv": [3700, math.nan, 3700, 3700]}, "cells_mv is nan"),
        ({"cells_mv": [3700, None, 3700, 3700]}, "must be a number, not None"),
        ({"cells_mv": "3700"}, "must be a number"),
        ({"sense_uv": 2**32}, "sense_uv is 4294967296"),
        ({"vm_uv": None}, "vm_uv must be a number"),
        ({"chse_uv": -math.inf}, "chse_uv is -inf"),
        ({"temp0_c": 2500}, "temp0_c is 2500"),
        ({"temp1_c": math.nan}, "temp1_c is nan"),
        ({"open_taps": [0]}, "the taps are 1 to 4"),
        ({"open_taps": 2}, "must be a list"),
        ({"ctlc": "low"}, "ctlc must be True or False"),
        ({"now_us": 1.25}, "int of microseconds"),
        ({"now_us": None}, "int of microseconds"),
        ({"now_us": math.inf}, "int of microseconds"),
        ({"now_us": 1e20}, "int of microseconds"),
        ({"temp_c": 90}, "no input named temp_c"),
    ],
)
def test_bad_input_is_named_and_turns_both_fets_off_until_a_good_step(bad, message):
    logic = Logic("FH8254-A")
    logic.step(0, GOOD)
    with pytest.raises(TypeError if "temp_c" in bad else ValueError, match=message):
        logic.step(**{"now_us": 1, "cells_mv": GOOD} | bad)
    assert (logic.co, logic.do, logic.faults) == (False, False, ("front_end",))
    assert (logic.step(2, GOOD), logic.co, logic.do, logic.faults) == (True, True, True, ())


def test_a_release_delay_does_not_run_through_a_bad_reading():
    logic = overcharged(0)
    with pytest.raises(ValueError, match="nan"):
        logic.step(MS, [math.nan] * 4)
    assert co_after(logic, (RELEASE_US, 2 * RELEASE_US - 1, 2 * RELEASE_US), GOOD) == [False, False, True]


@pytest.mark.parametrize(
    ("cells_mv", "faults"),
    [
        ([OV_MV] * 4, ()),
        ([OV_MV + 0.01] * 4, ("overcharge",)),
        (numpy.array(HIGH, numpy.int16), ("overcharge",)),
        ([0] * 4, ("overdischarge",)),
        ([3700, -20, 3700, 3], ("overdischarge",)),
    ],
)
def test_floats_arrays_and_dead_cells_are_readings(cells_mv, faults):
    logic = Logic("FH8254-A")
    logic.step(0, cells_mv)
    assert logic.faults == faults


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("FH9",), "unknown part 'FH9'; choose from HM8250A, .*DW01A"),
        (("FH8254-A", 5), "watches 4 cells"),
        (("FH8254-A", {"ov_mv": 4200}), "cells must be a whole number"),
        (("FH8254-A", 4, "ov_mv=4200"), "must be a dictionary"),
        (("FH8254-A", 4, {"ov_mv": 4.2}), "for volts, write 4.2V"),
        (("my-ic.toml",), "run `cellguard build --part my-ic.toml"),
        (("absent.txt",), "absent.txt cannot be read"),
    ],
)
def test_what_cannot_be_set_up_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Logic(*arguments)


def test_a_part_file_comes_through_build_with_its_settings_and_takes_more(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLGUARD_UF2", str(tmp_path / "absent.uf2"))
    options = ("--board", "pico-bare", "--cells", 3, "--set", "ov_mv=4200", "--set", "short_a=100")
    assert command("build", "--part", write(tmp_path, ACME), "--out", tmp_path, *options).status == 0
    logic = Logic(tmp_path / "fs/settings.txt", settings={"SHORT_MV": 400})
    for now_us in (0, 300):
        logic.step(now_us, [4201] * 3, sense_uv=401_000)
    assert logic.faults == ("overcharge", "short_circuit")


def test_the_package_imports_nothing_until_it_is_asked():
    code = "import cellguard, sys; print([name for name in sys.modules if name.startswith('cellguard.')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    assert not hasattr(cellguard, "Logik")
    with pytest.raises(ImportError, match=r"needs MicroPython on an RP2040.*import Logic"):
        from cellguard import Protector  # noqa: F401


def test_the_manual_s_example_prints_what_it_says(capsys):
    example, printed = blocks("docs/library.md")[1:3]
    exec(example, {})
    assert capsys.readouterr().out == printed
