"""The analog side of `pico-adc`: from pin voltages to ADC codes and comparator levels. It is ideal."""

from collections.abc import Collection
from itertools import accumulate

from cellguard.ntc import Curve
from cellguard_tools.boards import Board
from cellguard_tools.inputs import Inputs

_CODES = 4096


class PicoAdcModel:
    def __init__(self, board: Board, ntc: Curve | None) -> None:
        self._board, self._ntc = board, ntc
        self._reference_mv: float = board["adc"]["reference_mv"]
        self._mux_input: int = board["adc"]["mux_input"]
        self._direct_mv: dict[int, float] = {}
        self._mux_mv: dict[int, float] = {}

    def apply(self, pins: Inputs, bled_cells: Collection[int]) -> None:
        """VM and CHSE must be resolved."""
        assert pins.vm_v is not None and pins.chse_v is not None
        board, taps = self._board, self._board["taps"]
        self._mux_mv = {board["check"]["reference_mux"]: board["check"]["reference_mv"]}
        for tap_v, address, top_ohm in zip(
            _taps_v(pins, bled_cells), taps["mux"], taps["top_ohm"], strict=False
        ):
            self._mux_mv[address] = 1000 * tap_v * taps["bottom_ohm"] / (top_ohm + taps["bottom_ohm"])
        for name, celsius in (("temp0", pins.temp0_c), ("temp1", pins.temp1_c)):
            self._mux_mv[board[name]["mux"]] = self._ntc_mv(celsius)
        for name, input_mv in (
            ("sense", pins.sense_mv),
            ("vm", pins.vm_v * 1000),
            ("chse", pins.chse_v * 1000),
        ):
            stage = board[name]
            output_mv = min(max(stage["zero_mv"] + stage["gain"] * input_mv, 0), self._reference_mv)
            if "mux" in stage:
                self._mux_mv[stage["mux"]] = output_mv
            else:
                self._direct_mv[stage["adc_input"]] = output_mv

    def code(self, adc_input: int, mux_address: int) -> int:
        """Unused inputs are grounded."""
        if adc_input == self._mux_input:
            pin_mv = self._mux_mv.get(mux_address, 0)
        else:
            pin_mv = self._direct_mv.get(adc_input, 0)
        return min(max(round(pin_mv / self._reference_mv * _CODES), 0), _CODES - 1)

    def comparators(self, discharge_duty: float, charge_duty: float) -> tuple[bool, bool]:
        """Their outputs, with the levels that these PWM duties give once filtered."""
        amplifier_mv = self._direct_mv[self._board["sense"]["adc_input"]]
        return (
            amplifier_mv > discharge_duty * self._reference_mv,
            amplifier_mv < charge_duty * self._reference_mv,
        )

    def _ntc_mv(self, celsius: float | None) -> float:
        if celsius is None or self._ntc is None:
            return self._reference_mv
        ntc_ohm = self._ntc.ohm(celsius)
        pull_up_ohm: float = self._board["adc"]["ntc_pull_up_ohm"]
        return self._reference_mv * ntc_ohm / (ntc_ohm + pull_up_ohm)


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
