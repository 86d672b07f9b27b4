"""The ADC front end: with voltages worked out by hand, and behind the board's model."""

import pytest

from cellguard import engine, faults
from cellguard.virtual import VirtualBoard
from cellguard_tools import boards
from cellguard_tools.models.pico_adc import PicoAdcModel
from cellguard_tools.models.rp2040_adc import Adc
from cellguard_tools.parts.configure import configure
from support.steps import MS, REST_V, SECOND, Bench

TAP_RATIOS = (1.604, 3.21, 4.83, 6.36)  # (top + 10 kΩ) / 10 kΩ
ADC = Adc(None)
TICK_US = 500


def codes(cell_v=3.5, sense_v=0.0, vm_v=0.0, ntc_ohm=100_000, ground_v=0.0, check_v=2.5):
    """A scan of FH8254's channels: ground, reference, sense, VM, NTC, taps."""
    taps_v = [cell_v * tap / ratio for tap, ratio in enumerate(TAP_RATIOS, 1)]
    others_v = [ground_v, check_v, 1.1 + 2 * sense_v, 0.5 + vm_v / 2, 3.3 * ntc_ohm / (ntc_ohm + 33_200)]
    return [ADC.code(volts / 3.3) for volts in others_v + taps_v]


class Board:
    def __init__(self, **first_scan):
        self.protector = VirtualBoard(configure("FH8254-A"), boards.load("pico-adc"))
        self.table = self.protector.table
        while not self._tick(codes(**first_scan)):
            pass

    def _tick(self, scan):
        return self.protector.tick(TICK_US, scan, 0, [], [1, 1, 1], 0)[-1]

    def hold(self, duration_us, **scan):
        """The faults after this scan has repeated for so long."""
        repeated = codes(**scan)
        for _ in range(duration_us // TICK_US):
            self._tick(repeated)
        return faults.names_in(self.table[engine.STATUS])

    @property
    def fets(self):
        return self.table[engine.CO_ON], self.table[engine.DO_ON]


def test_codes_become_microvolts_within_two_codes():
    table = Board(cell_v=3.7, sense_v=-0.3, vm_v=4.0).table
    assert list(table[engine.CELL_UV : engine.CELL_UV + 4]) == pytest.approx([3_700_000] * 4, abs=10_200)
    assert table[engine.SENSE_UV] - engine.ZERO_UV == pytest.approx(-300_000, abs=800)
    assert table[engine.VM_UV] - engine.ZERO_UV == pytest.approx(4_000_000, abs=3200)


# The datasheet's two points, and B = 3950 at the other limits.
@pytest.mark.parametrize(("ohm", "celsius"), [(100_000, 25), (35_880, 50), (582_460, -10), (17_598, 70)])
def test_an_ntc_s_resistance_becomes_its_temperature(ohm, celsius):
    """The ADC's own gain error, which only the reference channel could cancel, is worth up to 0.3 °C."""
    assert Board(ntc_ohm=ohm).table[engine.TEMP0_CK] / 100 - 273.15 == pytest.approx(celsius, abs=0.3)


@pytest.mark.parametrize(("ohm", "expected"), [(1e12, ["ntc_open"]), (0, ["charge_hot", "discharge_hot"])])
def test_an_open_or_shorted_ntc_is_never_plausible(ohm, expected):
    assert Board().hold(SECOND, ntc_ohm=ohm) == expected


def test_a_shorted_ntc_is_hot_though_it_reads_below_the_ground_channel():
    assert Board(ground_v=0.01).hold(SECOND, ntc_ohm=0, ground_v=0.01) == ["charge_hot", "discharge_hot"]


@pytest.mark.parametrize("check_v", [0, 2.3, 2.7, 3.3])
def test_a_misread_reference_is_ridden_out_briefly_and_then_cuts_both_fets(check_v):
    board = Board()
    assert board.hold(10 * MS, check_v=check_v, sense_v=0.9) == []
    assert board.hold(TICK_US, check_v=check_v) == ["front_end"]
    assert board.fets == (0, 0)
    assert board.hold(10 * MS) == ["front_end"]
    assert board.hold(TICK_US) == []
    assert board.fets == (1, 1)


@pytest.mark.parametrize("stuck_high", [False, True])
@pytest.mark.parametrize("line", [1, 2, 4, 8])
@pytest.mark.parametrize("part", ["HM8250A", "FH8254-A", "HM8256-AAA"])
def test_a_stuck_address_line_keeps_both_fets_off(monkeypatch, part, line, stuck_high):
    select = PicoAdcModel.select
    monkeypatch.setattr(
        PicoAdcModel,
        "select",
        lambda self, now_ns, mux: select(self, now_ns, mux | line if stuck_high else mux & ~line),
    )
    for cell_v in (3.0, 3.7, 4.0):
        outputs = Bench(part, board="pico-adc", start={"cell_v": cell_v}).outputs
        assert (outputs.co, outputs.do) == (False, False)


def test_nothing_releases_on_stale_readings():
    board = Board(cell_v=4.4)
    assert board.hold(399 * MS) == ["overcharge"]
    assert board.hold(SECOND, check_v=0) == ["overcharge", "front_end"]


def test_start_up_waits_for_the_first_valid_measurement():
    board = Board(check_v=0)
    assert (board.hold(SECOND, check_v=0), board.fets) == (["front_end"], (0, 0))
    assert board.hold(TICK_US, cell_v=4.4) == ["overcharge", "front_end"]


@pytest.mark.sample(6)
@pytest.mark.parametrize("cell_v", [2.9, 4.15])
@pytest.mark.parametrize("taps", [*[[tap] for tap in range(1, 11)], [1, 2], [4, 9], [9, 10]], ids=str)
def test_an_open_tap_is_found_from_the_readings(taps, cell_v):
    chip = Bench("HM8250A", board="pico-adc", start={"cell_v": cell_v})
    [trip] = chip.wait(100 * MS, open_taps=taps)
    assert trip.faults == ("open_wire",) and 10 * MS <= trip.t_us <= 15 * MS
    chip.stays()
    mended_us = chip.target.now_us
    [release] = chip.wait(2 * SECOND, open_taps=[])
    assert release.faults == () and 2 * MS <= release.t_us - mended_us <= 3 * MS


@pytest.mark.parametrize("tap", [1, 5, 10])
def test_a_tap_that_opens_for_less_than_the_delay_trips_nothing(tap):
    chip = Bench("HM8250A", board="pico-adc")
    assert chip.wait(8 * MS, open_taps=[tap]) + chip.wait(2 * SECOND, open_taps=[]) == []


@pytest.mark.parametrize(("open_ms", "closed_ms"), [(2, 3), (4, 8), (8, 1), (3, 12), (6, 30)])
def test_a_loose_tap_does_not_keep_the_cells_from_being_judged(open_ms, closed_ms):
    chip, events = Bench("HM8250A", board="pico-adc"), []
    while chip.target.now_us < 1100 * MS:
        events += chip.wait(open_ms * MS, open_taps=[9], cell2_v=4.4) + chip.wait(
            closed_ms * MS, open_taps=[]
        )
    assert events and not chip.outputs.co


@pytest.mark.parametrize("phase_us", [0, 100, 250, 400])
@pytest.mark.parametrize(("tap", "open_ms"), [(4, 3), (4, 30), (2, 3), (1, 5)])
def test_a_tap_that_opens_now_and_then_does_not_restart_its_cell_s_delay(tap, open_ms, phase_us):
    chip = Bench("FH8254-A", board="pico-adc", c_toc="10nF", start={"cell_v": 4.0})
    chip.wait(50 * MS + phase_us, **{f"cell{tap}_v": 4.5})
    chip.wait(open_ms * MS, open_taps=[tap])
    chip.wait((56 - open_ms) * MS, open_taps=[])
    assert chip.outputs.faults == ("overcharge",)


@pytest.mark.parametrize("phase_us", [0, 100, 250, 400])
def test_a_tap_on_its_way_down_releases_nothing(phase_us):
    chip = Bench("HM8256-AAA", 4, board="pico-adc", start={"cell_v": 4.0, "cell2_v": 2.6})
    chip.wait(100 * MS + phase_us, cell2_v=3.2)
    events = chip.wait(30 * MS, open_taps=[1]) + chip.wait(SECOND, open_taps=[])
    assert not any(event.do for event in events) and chip.outputs.faults == ("overdischarge",)


def test_nor_does_it_fill_a_timer_that_counts_down():
    chip = Bench("FH8254-A", board="pico-adc", timers="count_down", start={"cell_v": 4.15})
    chip.wait(1200 * MS, open_taps=[1])
    chip.wait(100 * MS, open_taps=[])
    chip.stays(900 * MS, cell3_v=4.4)


def test_after_a_start_with_a_tap_open_no_fet_comes_on_before_the_cells_are_judged():
    chip = Bench("FH8254-A", board="pico-adc", start={"cell3_v": 4.5, "open_taps": [1]})
    assert not any(event.co for event in chip.wait(50 * MS) + chip.wait(50 * MS, open_taps=[]))
    assert (chip.outputs.do, chip.outputs.faults) == (True, ("overcharge",))


def test_virtual_time_waits_for_a_mended_tap_to_settle_before_it_skips():
    chip = Bench("FH8254-A", board="pico-adc", start={"cell4_v": 4.2})
    chip.wait(30 * MS, cell4_v=4.233)
    chip.wait(30 * MS, open_taps=[4])
    chip.wait(3 * SECOND, open_taps=[])
    assert chip.outputs.faults == ("overcharge",)


@pytest.mark.sample(3)
@pytest.mark.parametrize("tap", range(1, 6))
@pytest.mark.parametrize("phase_ms", [20, 110])
def test_a_bleeder_does_not_hide_an_open_tap(tap, phase_ms):
    chip = Bench("HM8256-AAA", board="pico-adc")
    chip.wait(phase_ms * MS, cell_v=4.225)
    assert chip.outputs.balance
    chip.wait(15 * MS, open_taps=[tap])
    assert chip.outputs.faults == ("open_wire",)
    chip.stays()


@pytest.mark.parametrize(("cell", "volts"), [(1, 0.1), (2, 0), (5, 0)])
def test_a_dead_cell_is_not_an_open_wire(cell, volts):
    chip = Bench("HM8256-AAA", board="pico-adc")
    chip.wait(SECOND, **{f"cell{cell}_v": volts})
    assert chip.outputs.faults == ("overdischarge", "zero_volt")


def test_cell_1_at_0_v_cannot_be_told_from_an_open_tap():
    assert "open_wire" in Bench("HM8256-AAA", board="pico-adc").wait(20 * MS, cell1_v=0)[-1].faults


@pytest.mark.parametrize("cell", range(1, 11))
def test_the_nominal_board_holds_the_datasheets_25_mv(cell):
    chip = Bench("HM8250A", board="pico-adc")
    chip.stays(**{f"cell{cell}_v": 4.225})
    assert chip.wait(1100 * MS, **{f"cell{cell}_v": 4.275})[0].faults == ("overcharge",)
    assert chip.wait(30 * MS, cell_v=REST_V)[0].faults == ()


def test_a_cell_beyond_the_adc_s_range_still_trips_overcharge():
    assert Bench("FH8254-A", board="pico-adc").wait(1010 * MS, cell_v=6)[0].faults == ("overcharge",)
