"""All that feeds the RP2040's ADC and the comparators: from pin voltages to codes and levels."""

import math
from collections.abc import Collection
from itertools import accumulate
from random import Random

from cellguard.ntc import Curve
from cellguard_tools.boards import Board
from cellguard_tools.inputs import Inputs
from cellguard_tools.models.rp2040_adc import IdealAdc, RealAdc

# The Pico: its 3.3 V rail, and the filter from that to the ADC's reference.
_WORST_RAIL = 0.02
_REFERENCE_OHM = 201
_REFERENCE_LAG_NS = 201 * 2200
_ADC_LOAD_MA = 0.17
_MUX_COMMON_PF = 55


class PicoAdcModel:
    """Ideal but for quantisation, unless `random` picks one board from all that its parts allow."""

    def __init__(self, board: Board, ntc: Curve | None, random: Random | None = None) -> None:
        self._board, self._ntc, self._real = board, ntc, random is not None
        self._mux_input: int = board["adc"]["mux_input"]
        self._adc = RealAdc(random) if random else IdealAdc()

        def off_by(most: float) -> float:
            return 1 + random.uniform(-most, most) if random else 1

        def resistor() -> float:
            return off_by(board["adc"]["resistor_percent"] / 100)

        check, taps = board["check"], board.get("taps", {"top_ohm": ()})
        self._rail_mv: float = board["adc"]["reference_mv"] * off_by(_WORST_RAIL)
        reference = off_by(check["reference_percent"] / 100)
        self._check_mv = check["reference_mv"] * reference
        self._tap_shares = [
            1 / (1 + top_ohm * resistor() / (taps["bottom_ohm"] * resistor())) for top_ohm in taps["top_ohm"]
        ]
        # In each amplifier one pair of resistors mixes in the reference, and another sets the gain.
        self._stages = {}
        for name in ("sense", "vm", "chse"):
            gain = resistor() / resistor()
            zero_mv = board[name]["zero_mv"] * reference * gain * resistor() / resistor()
            self._stages[name] = zero_mv, board[name]["gain"] * gain * resistor() / resistor()
        self._pull_ups = resistor(), resistor()

        self._direct_mv: dict[int, float] = {}
        self._mux_mv: dict[int, float] = {}
        self._ntc_shares: dict[int, float] = {}
        self._settled_mv = [self._reference_for(address) for address in range(1 << len(board["pins"]["mux"]))]
        self._reference_mv, self._then_ns, self._common_mv = self._settled_mv[0], 0, 0.0
        self._shared = _MUX_COMMON_PF / (1000 * board["adc"]["filter_nf"])

    def apply(self, pins: Inputs, bled_cells: Collection[int]) -> None:
        """VM and CHSE must be resolved."""
        assert pins.vm_v is not None and pins.chse_v is not None
        board = self._board
        self._mux_mv = {board["check"]["reference_mux"]: self._check_mv}
        if "taps" in board:
            for tap_v, address, share in zip(
                _taps_v(pins, bled_cells), board["taps"]["mux"], self._tap_shares, strict=False
            ):
                self._mux_mv[address] = 1000 * tap_v * share
            for name, celsius, pull_up in zip(
                ("temp0", "temp1"), (pins.temp0_c, pins.temp1_c), self._pull_ups, strict=True
            ):
                self._ntc_shares[board[name]["mux"]] = self._ntc_share(celsius, pull_up)
        for name, input_mv in (
            ("sense", pins.sense_mv),
            ("vm", pins.vm_v * 1000),
            ("chse", pins.chse_v * 1000),
        ):
            stage, (zero_mv, gain) = board[name], self._stages[name]
            output_mv = min(max(zero_mv + gain * input_mv, 0), self._rail_mv)
            if "mux" in stage:
                self._mux_mv[stage["mux"]] = output_mv
            else:
                self._direct_mv[stage["adc_input"]] = output_mv

    def hold(self, mux_address: int, until_ns: int) -> None:
        """The multiplexer has been at that address since the last call. It matters to a real board only."""
        if self._real:
            settled_mv, left = self._settled_mv[mux_address], (self._then_ns - until_ns) / _REFERENCE_LAG_NS
            self._reference_mv = settled_mv + (self._reference_mv - settled_mv) * math.exp(left)
            self._then_ns = until_ns
            if left < -0.1:  # long enough for its output to follow
                self._common_mv = self._selected_mv(mux_address)

    def code(self, adc_input: int, mux_address: int) -> int:
        """Unused inputs are grounded."""
        pin_mv = self._selected_mv(mux_address)
        if self._real:  # the output's capacitance brings a little of the last channel along
            pin_mv, self._common_mv = (
                pin_mv + (self._common_mv - pin_mv) * self._shared * bool(pin_mv),
                pin_mv,
            )
        if adc_input != self._mux_input:
            pin_mv = self._direct_mv.get(adc_input, 0)
        return self._adc.code(pin_mv / self._reference_mv)

    def comparators(self, discharge_duty: float, charge_duty: float) -> tuple[bool, bool]:
        """Their outputs, with the levels that these PWM duties give once filtered."""
        amplifier_mv = self._direct_mv[self._board["sense"]["adc_input"]]
        return amplifier_mv > discharge_duty * self._rail_mv, amplifier_mv < charge_duty * self._rail_mv

    def _selected_mv(self, mux_address: int) -> float:
        if mux_address in self._ntc_shares:
            return self._ntc_shares[mux_address] * self._reference_mv
        return self._mux_mv.get(mux_address, 0)

    def _reference_for(self, mux_address: int) -> float:
        """Each address line that is low pulls the reference down through its dither resistor."""
        if not self._real:
            return self._rail_mv
        dither_ohm = self._board["adc"].get("dither_ohm", ())
        load = sum(1 / ohm for line, ohm in enumerate(dither_ohm) if not mux_address >> line & 1)
        if "taps" in self._board:  # two NTCs, taken at 10 kΩ
            load += 2 / (self._board["adc"]["ntc_pull_up_ohm"] + 10_000)
        return float((self._rail_mv - _REFERENCE_OHM * _ADC_LOAD_MA) / (1 + _REFERENCE_OHM * load))

    def _ntc_share(self, celsius: float | None, pull_up: float) -> float:
        if celsius is None or self._ntc is None:
            return 1
        ntc_ohm = self._ntc.ohm(celsius)
        return float(ntc_ohm / (ntc_ohm + pull_up * self._board["adc"]["ntc_pull_up_ohm"]))


def _taps_v(pins: Inputs, bled_cells: Collection[int]) -> list[float]:
    """The board's side of each tap. An open one follows a bleeder to a neighbour, or sinks to ground."""
    pack_v = [0.0, *accumulate(pins.cells_v)]
    wired_v = [0.0 if tap in pins.open_taps else volts for tap, volts in enumerate(pack_v)]
    taps_v = wired_v.copy()
    for tap in pins.open_taps:
        if tap + 1 in bled_cells:
            taps_v[tap] = wired_v[tap + 1]
        elif tap in bled_cells:
            taps_v[tap] = wired_v[tap - 1]
    return taps_v[1:]
