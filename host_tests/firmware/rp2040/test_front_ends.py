"""The monitor chips on the emulated SPI and I2C, and the noisy ADC, watched at the pins."""

import functools

import pytest

from cellguard_tools.bench.probes import InterruptProbe
from cellguard_tools.device import calibration, selftest
from support.monitors import BQ, LTC, variant
from support.wired import BOTH_OFF, BOTH_ON, NS_A_MS, Wired, in_a_copy

pytestmark = [pytest.mark.emulator, pytest.mark.slow]

BOARDS = {
    "BQ76952, no CRC": lambda: (variant(BQ, crc="false"), 16, 300),
    "two LTC6811": lambda: (LTC, 20, 100),
    "BQ76942": lambda: (BQ, 10, 300),
}


@functools.cache
def booted(name):
    board, cells, limit_ms = BOARDS[name]()
    cells_v = [3.4 + 0.01 * cell for cell in range(20)]
    wired = Wired("HM8256-AAA", cells=cells, board=board, cells_v=cells_v).protecting()
    wired.ask("hello")
    return wired, wired.board.circuit.chip, limit_ms


@pytest.mark.sample(1, "campaign")
@pytest.mark.parametrize("name", BOARDS)
def test_a_chip_measures_and_its_troubles_cut_the_fets_in_time_and_stretch_no_tick(name):
    wired, chip, limit_ms = booted(name)
    status, raw = wired.ask("status"), wired.ask("raw")
    assert status["cells_mv"] == [3400 + 10 * cell for cell in range(len(raw["inputs"]))]
    assert (wired.fets, raw["troubles"], status["temp1_c"]) == (BOTH_ON, 0, pytest.approx(25, abs=0.2))

    def trouble(fault):
        probe, start_ns = InterruptProbe(wired.pico), wired.pico.now_ns
        chip.faults.add(fault)
        wired.run_until(lambda: wired.fets == BOTH_OFF, limit_ms)
        off_ms, longest_us = (wired.edges[-1][0] - start_ns) / NS_A_MS, probe.longest_ns / 1000
        found = next(selftest.run(wired.link, lambda: False))
        chip.faults.clear()
        wired.run_until(lambda: wired.fets == BOTH_ON, 3 * limit_ms)
        return off_ms, longest_us, found, wired.ask("status")["missed_ticks"]

    for fault in ("missing", "bad_replies" if "LTC" in name else "holds_clock"):
        off_ms, longest_us, found, missed = in_a_copy(functools.partial(trouble, fault))
        print(f"\n{name}, {fault}: off after {off_ms:.0f} ms; longest interrupt {longest_us:.0f} µs")
        assert (found.check, found.verdict, missed) == ("monitor chip", "fail", 0)
        assert longest_us < (350 if len(raw["inputs"]) > 10 else 250)

    def saving():
        wired.erase_ms = 45
        wired.ask("savelog", "confirm")
        wired.ask("calibrate", "1=1000,0", "confirm")
        assert wired.ask("save", "ov_mv=4240", "confirm")["problem"] is None
        faults = {name for event in wired.ask("log")["events"] for name in event["faults"]}
        return wired.ask("status")["cells_mv"][:2], wired.fets, wired.resets_ns, faults

    assert in_a_copy(saving) == ([3403, 3410], BOTH_ON, [], set())


@pytest.mark.long("campaign")
def test_twenty_cells_outlast_save_after_save_though_the_heap_fragments():
    wired = Wired("HM8256-AAA", cells=20, board=LTC).protecting()
    for turn in range(4):
        trims = [f"{cell}={1000 + turn},0" for cell in range(1, 21)]
        for request in (["calibrate", *trims], ["save", f"ov_mv={4230 + turn}"]):
            assert wired.ask(*request, "confirm")["problem"] is None
            assert wired.ask("log")["events"] and wired.ask("status")["faults"] == []
    assert (wired.fets, wired.resets_ns) == (BOTH_ON, [])


@pytest.mark.long("campaign")
def test_calibration_brings_a_noisy_pico_adc_within_10_mv_and_outlives_a_reset():
    wired = Wired("FH8254-A", seed=1).protecting()

    def ask_raw():
        wired.run(5)
        return wired.ask("raw")

    def point(cell_v):
        wired.set(cell_v=cell_v)
        wired.run(40)
        return calibration.take([cell_v] * 4, ask_raw)

    trims = calibration.fit(point(2.6), point(4.1))
    wired.ask("calibrate", *(f"{tap}={gain},{offset}" for tap, (gain, offset) in trims.items()), "confirm")
    wired.set(cells_v=[3.0, 4.15, 3.31, 3.7] * 5)
    wired.pico.cycle_power()
    wired.protecting()
    assert wired.ask("config")["settings"]["calibration"] == {"board": "pico-adc", "inputs": trims}
    assert wired.ask("status")["cells_mv"] == pytest.approx([3000, 4150, 3310, 3700], abs=10)
