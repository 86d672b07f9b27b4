"""The front end for the RP2040's own ADC: taps through dividers and a multiplexer.

`scan` takes one sample of each channel and touches registers, so only a board calls it.
`convert` turns the samples into the engine's readings, and runs anywhere.
"""

from array import array

from cellguard import engine
from cellguard.compat import TYPE_CHECKING, const, micropython, ptr32
from cellguard.conditions import ZERO_CELSIUS_CK

if TYPE_CHECKING:
    from typing import Any

    from cellguard.ntc import Curve
    from cellguard.settings import Settings

CODES = const(4096)

# An open tap is pulled to ground by its own divider, or towards a neighbour by a bleeder.
_GROUNDED_CODE = const(64)
_SATURATED_CODE = const(4032)
_REVERSED_UV = const(-500_000)
_COLLAPSED_UV = const(500_000)  # a cell is bled only from 3.1 V up
_MAX_CELL_UV = const(10_000_000)

_NTC_OPEN_CODE = const(4080)
_NTC_STEP_BITS = const(5)  # the temperature table has a point every 32 codes
_NTC_STEP_MASK = const(31)
_GAIN_BITS = const(4)  # gains are in 1/16 µV a code

# The plan: these slots, one record a channel (taps, pins, NTCs, ground, reference),
# and the temperature table.
_TAPS_END = const(0)
_PINS_END = const(1)
_NTCS_END = const(2)  # also the ground channel's record
_SCAN_END = const(3)  # also the temperature table
_MUX_MASK = const(4)
_REFERENCE_LOW = const(5)
_REFERENCE_HIGH = const(6)
_BLEEDING_SLOT = const(7)
_OPEN_TAPS_SLOT = const(8)
_MEASURED_SLOT = const(9)
_TROUBLE = const(10)  # not 0 if a conversion of the last scan did not finish, or flagged an error
_FIRST_CHANNEL = const(11)

_CODE = const(0)
_GAIN = const(1)
_SLOT = const(2)
_ZERO = const(3)  # the reading at code 0
_START = const(4)  # for the ADC's CS register
_NEXT_MUX = const(5)  # the next channel's address on the GPIOs
_CHANNEL_SIZE = const(6)

# An address this high would be a big integer, slow to cast, so viper shifts its 4 KB page into place.
_ADC_PAGE = const(0x4004C)
_CS = const(0)
_RESULT = const(1)
_CS_START = const(0b101)  # EN, START_ONCE
_CS_READY = const(1 << 8)
_CS_READY_ERR = const(0b11 << 8)
_CS_INPUT_SHIFT = const(12)
_POLLS = const(24)  # twice a conversion's 2 µs
_SIO_PAGE = const(0xD0000)
_GPIO_OUT = const(4)
_GPIO_OUT_XOR = const(7)


class AdcFrontEnd:
    """Works out the plan. `channels` is the (ADC input, multiplexer address) of each sample."""

    def __init__(self, board: "dict[str, Any]", settings: "Settings") -> None:
        self._board = board
        self._uv_per_code = board["adc"]["reference_mv"] * 1000 / CODES
        self._plan = [0] * _FIRST_CHANNEL
        self.channels: "list[tuple[int, int]]" = []
        plan, pins = self._plan, settings.part.pins

        taps = board["taps"]
        for cell in range(settings.cells):
            ratio = 1 + taps["top_ohm"][cell] / taps["bottom_ohm"]
            self._add({"mux": taps["mux"][cell]}, engine.CELL_UV + cell, self._uv_per_code * ratio)
        plan[_TAPS_END] = len(plan)

        for name, slot in (("sense", engine.SENSE_UV), ("vm", engine.VM_UV), ("chse", engine.CHSE_UV)):
            if name != "chse" or name in pins:
                stage = board[name]
                zero = engine.ZERO_UV - round(stage["zero_mv"] * 1000 / stage["gain"])
                self._add(stage, slot, self._uv_per_code / stage["gain"], zero)
        plan[_PINS_END] = len(plan)

        for name, slot in (("temp0", engine.TEMP0_CK), ("temp1", engine.TEMP1_CK)):
            if name in pins:
                self._add(board[name], slot)
        plan[_NTCS_END] = len(plan)

        check = board["check"]
        self._add({"mux": check["ground_mux"]}, 0)
        self._add({"mux": check["reference_mux"]}, 0)
        plan[_SCAN_END] = len(plan)
        plan[_REFERENCE_LOW] = round(check["low_mv"] * 1000 / self._uv_per_code)
        plan[_REFERENCE_HIGH] = round(check["high_mv"] * 1000 / self._uv_per_code)

        self._link_multiplexer()
        plan[_BLEEDING_SLOT] = engine.BLEEDING
        plan[_OPEN_TAPS_SLOT] = engine.OPEN_TAPS
        plan[_MEASURED_SLOT] = engine.MEASURED
        if settings.part.ntc:
            plan += _temperature_table(settings.part.ntc, board["adc"]["ntc_pull_up_ohm"])
        self.plan = array("I", plan)
        del self._plan

    def load(self, codes: "list[int]") -> None:
        """Stand in for `scan` where there is no ADC."""
        for index, code in enumerate(codes):
            self.plan[_FIRST_CHANNEL + index * _CHANNEL_SIZE + _CODE] = code

    def raw(self) -> "dict[str, Any]":
        """Each tap against ground, None where it is at full scale, and the two check channels."""
        plan = self.plan[:]
        taps = range(_FIRST_CHANNEL, plan[_TAPS_END], _CHANNEL_SIZE)
        ground = plan[_NTCS_END]
        return {
            "taps_mv": [
                None if plan[at] > _SATURATED_CODE else (plan[at] * plan[at + _GAIN] >> _GAIN_BITS) // 1000
                for at in taps
            ],
            "ground_mv": round(plan[ground] * self._uv_per_code / 1000),
            "reference_mv": round(plan[ground + _CHANNEL_SIZE] * self._uv_per_code / 1000),
        }

    def _add(self, wiring: "dict[str, Any]", slot: int, uv_per_code: float = 0, zero: int = 0) -> None:
        adc_input = wiring.get("adc_input", self._board["adc"]["mux_input"])
        self.channels.append((adc_input, wiring.get("mux", 0)))
        record = [0] * _CHANNEL_SIZE
        record[_GAIN] = round(uv_per_code * (1 << _GAIN_BITS))
        record[_SLOT] = slot
        record[_ZERO] = zero
        record[_START] = _CS_START | adc_input << _CS_INPUT_SHIFT
        self._plan += record

    def _link_multiplexer(self) -> None:
        def on_gpios(address: int) -> int:
            return sum(1 << gpio for bit, gpio in enumerate(self._board["pins"]["mux"]) if address >> bit & 1)

        self._plan[_MUX_MASK] = on_gpios(-1)
        for index, (_, address) in enumerate(self.channels):
            previous = (index - 1) % len(self.channels)
            self._plan[_FIRST_CHANNEL + previous * _CHANNEL_SIZE + _NEXT_MUX] = on_gpios(address)


def _temperature_table(curve: "Curve", pull_up_ohm: float) -> "list[int]":
    table = []
    for point in range(0, CODES + 1, 1 << _NTC_STEP_BITS):
        code = min(max(point, 1), _NTC_OPEN_CODE)
        celsius = curve.celsius(pull_up_ohm * code / (CODES - code))
        table.append(ZERO_CELSIUS_CK + round(100 * celsius))
    return table


@micropython.viper
def scan(p: ptr32):
    """Sample every channel once. Each scan leaves the multiplexer at the first channel."""
    adc = ptr32(int(_ADC_PAGE) << 12)
    sio = ptr32(int(_SIO_PAGE) << 12)
    trouble = 0
    at = _FIRST_CHANNEL
    start = p[_FIRST_CHANNEL + _START]
    while start:
        adc[_CS] = start
        # The conversion takes 2 µs, so whatever can be done meanwhile is free.
        code_at = at
        at += _CHANNEL_SIZE
        start = p[at + _START] if at < p[_SCAN_END] else 0
        mux_change = (sio[_GPIO_OUT] ^ p[code_at + _NEXT_MUX]) & p[_MUX_MASK]
        polls = _POLLS
        while not adc[_CS] & _CS_READY and polls:
            polls -= 1
        # One write, so that no other address shows in between. The rest of the loop is settling time.
        sio[_GPIO_OUT_XOR] = mux_change
        trouble |= adc[_CS] ^ _CS_READY
        p[code_at] = adc[_RESULT]  # _CODE is 0
    p[_TROUBLE] = trouble & _CS_READY_ERR


@micropython.viper
def convert(p: ptr32, t: ptr32):
    """Write the readings into the engine's table `t`. A doubtful scan leaves the old ones."""
    ground = p[p[_NTCS_END]]  # _CODE is 0
    reference = p[p[_NTCS_END] + _CHANNEL_SIZE]
    if (
        p[_TROUBLE]
        or ground >= _GROUNDED_CODE
        or reference < p[_REFERENCE_LOW]
        or reference > p[_REFERENCE_HIGH]
    ):
        t[p[_MEASURED_SLOT]] = 0
        return

    at = _FIRST_CHANNEL
    below_uv = 0
    bleeding = t[p[_BLEEDING_SLOT]]
    open_taps = 0  # CELL_UV is 0, so a cell's slot is also the bit of its tap
    while at < p[_TAPS_END]:
        tap_uv = (p[at] * p[at + _GAIN]) >> _GAIN_BITS
        cell_uv = tap_uv - below_uv
        below_uv = tap_uv
        if bleeding:  # bit 0 is this cell, bit 1 the one above
            if (bleeding & 1 and cell_uv < _COLLAPSED_UV) or (bleeding & 2 and p[at] > _SATURATED_CODE):
                open_taps |= 1 << p[at + _SLOT]
            bleeding >>= 1
        if cell_uv < _COLLAPSED_UV:
            if cell_uv < _REVERSED_UV or p[at] < _GROUNDED_CODE:
                open_taps |= 1 << p[at + _SLOT]
            if cell_uv < 0:
                cell_uv = 0
        elif cell_uv > _MAX_CELL_UV:
            cell_uv = _MAX_CELL_UV
        t[p[at + _SLOT]] = cell_uv
        at += _CHANNEL_SIZE

    while at < p[_PINS_END]:
        t[p[at + _SLOT]] = p[at + _ZERO] + ((p[at] * p[at + _GAIN]) >> _GAIN_BITS)
        at += _CHANNEL_SIZE

    while at < p[_NTCS_END]:
        temp_ck = 0
        if p[at] < _NTC_OPEN_CODE:
            point = p[_SCAN_END] + (p[at] >> _NTC_STEP_BITS)
            fall_ck = (p[point] - p[point + 1]) * (p[at] & _NTC_STEP_MASK)
            temp_ck = p[point] - (fall_ck >> _NTC_STEP_BITS)
        t[p[at + _SLOT]] = temp_ck
        at += _CHANNEL_SIZE

    t[p[_OPEN_TAPS_SLOT]] = open_taps
    t[p[_MEASURED_SLOT]] = 1
