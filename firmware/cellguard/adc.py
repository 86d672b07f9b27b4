"""The RP2040's own ADC, behind a multiplexer: the shunt, VM and CHSE, and on some boards the taps and NTCs.

`scan` takes one sample of each channel and touches registers, so only a board calls it.
`convert` turns the samples into the engine's readings, and runs anywhere. It straightens each code,
measures it between the ground and reference channels, applies the calibration, and averages the cells.
"""

from array import array

from cellguard import calibration, engine, linearity, ntc
from cellguard.compat import TYPE_CHECKING, const, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

    from cellguard.settings import Settings

CODES = const(4096)
AVERAGED = const(32)  # scans; the time constant is as many ticks

# An open tap is pulled to ground by its own divider, or towards a neighbour by a bleeder.
_GROUNDED_CODE = const(64)
_SATURATED_CODE = const(4032)
_REVERSED_UV = const(-500_000)
_COLLAPSED_UV = const(500_000)  # a cell is bled only from 3.1 V up
_MAX_CELL_UV = const(10_000_000)

# A straightened code is in eighths, a level in 256ths of a code, and a gain in 1/16 µV a code.
_SCALE_BITS = const(14)
_SCALED_TO_LEVEL = const(9)
_OFFSET_BIAS_UV = const(1 << 18)
_AVERAGE_BIAS_UV = const(1 << 28)
_STEP_CODES = const(
    12
)  # of a cell's tap, and half as many of the one below: more than noise and a wide code make

# The plan: these slots, one record a channel (taps, pins, NTCs, ground, reference),
# and the temperature table.
_TAPS_END = const(0)
_PINS_END = const(1)
_NTCS_END = const(2)  # also the ground channel's record
_SCAN_END = const(3)  # also the temperature table
_MUX_MASK = const(4)
_FIRST_MUX = const(5)
_REFERENCE_LOW = const(6)
_REFERENCE_HIGH = const(7)
_REFERENCE_SCALED = const(8)  # what it should read, straightened, << _SCALE_BITS
_NTC_OPEN = const(9)
_BLEEDING_SLOT = const(10)
_OPEN_TAPS_SLOT = const(11)
_MEASURED_SLOT = const(12)
_CELLS_VALID_SLOT = const(13)
_TROUBLE = const(14)  # not 0 if a conversion of the last scan did not finish, or flagged an error
_AVERAGING = const(15)  # 0 starts every average afresh
_GROUND_X16 = const(16)  # averaged
_REST = const(17)
_REST_MASK = const(18)
_REST_MUXES = const(19)  # eight addresses on the GPIOs
_CORRECTIONS = const(27)  # linearity.RUNS of them
_WEIGHTS = const(60)  # in 256ths, of the first scan in an average, the second, and so on
_FIRST_CHANNEL = const(_WEIGHTS + AVERAGED)

_CODE = const(0)
_STRAIGHT = const(1)
_GAIN = const(2)
_SLOT = const(3)
_ZERO = const(4)  # the reading at level 0; for a tap, plus _OFFSET_BIAS_UV
_START = const(5)  # for the ADC's CS register
_NEXT_MUX = const(6)  # the next channel's address on the GPIOs
_AVERAGE_UV = const(7)  # from here on for a tap: its cell's, plus _AVERAGE_BIAS_UV
_WEIGHT = const(8)  # where the next scan's is
_STEP_UV = const(9)
_CHANNEL_SIZE = const(10)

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


def channels(board: "dict[str, Any]", settings: "Settings") -> "list[tuple[str, int, int]]":
    """The signal, ADC input and multiplexer address of each sample in a scan."""
    own = "taps" in board
    names = ["sense", "vm"] + [name for name in ("chse", "temp0", "temp1") if name in settings.pins]
    wired = [("tap", {"mux": mux}) for mux in (board["taps"]["mux"][: settings.cells] if own else ())]
    wired += [(name, board[name]) for name in names if own or not name.startswith("temp")]
    wired += [(name, {"mux": board["check"][name + "_mux"]}) for name in ("ground", "reference")]
    return [(name, to.get("adc_input", board["adc"]["mux_input"]), to.get("mux", 0)) for name, to in wired]


class AdcFrontEnd:
    """Works out the plan. A converter that is not `silicon` has no errors to correct."""

    def __init__(self, board: "dict[str, Any]", settings: "Settings", silicon: bool) -> None:
        self._board = board
        self._uv_per_code = board["adc"]["reference_mv"] * 1000 / CODES
        self.channels = channels(board, settings)
        plan = [0] * _CORRECTIONS + (linearity.corrections() if silicon else [0] * linearity.RUNS)
        plan += [256 // (scans + 1) for scans in range(AVERAGED)]
        plan[_TAPS_END] = len(plan)
        for index, (name, adc_input, _) in enumerate(self.channels):
            record = self._tap(index, settings) if name == "tap" else self._other(name)
            record[_START] = _CS_START | adc_input << _CS_INPUT_SHIFT
            record[_NEXT_MUX] = self._on_gpios(self.channels[(index + 1) % len(self.channels)][2])
            plan += record
            if name == "tap":
                plan[_TAPS_END] = len(plan)
            elif name in ("sense", "vm", "chse"):
                plan[_PINS_END] = len(plan)
        plan[_SCAN_END], plan[_NTCS_END] = len(plan), len(plan) - 2 * _CHANNEL_SIZE

        check = board["check"]
        plan[_REFERENCE_LOW] = round(check["low_mv"] * 1000 / self._uv_per_code)
        plan[_REFERENCE_HIGH] = round(check["high_mv"] * 1000 / self._uv_per_code)
        plan[_REFERENCE_SCALED] = round(check["reference_mv"] * 8000 / self._uv_per_code) << _SCALE_BITS
        plan[_MUX_MASK], plan[_FIRST_MUX] = self._on_gpios(-1), self._on_gpios(self.channels[0][2])
        # Between scans the address lines count up, and through resistors move the ADC's reference.
        plan[_REST_MASK] = (1 << len(board["adc"].get("dither_ohm", ()))) - 1
        plan[_REST_MUXES:_CORRECTIONS] = [self._on_gpios(rest) for rest in range(_CORRECTIONS - _REST_MUXES)]
        plan[_BLEEDING_SLOT] = engine.BLEEDING
        plan[_MEASURED_SLOT] = engine.MEASURED
        plan[_OPEN_TAPS_SLOT] = engine.OPEN_TAPS if "taps" in board else 0
        plan[_CELLS_VALID_SLOT] = engine.ALWAYS if "taps" in board else engine.CELLS_VALID
        plan[_NTC_OPEN] = ntc.OPEN_CODE << 3
        if plan[_NTCS_END] > plan[_PINS_END] and settings.part.ntc:
            plan += settings.part.ntc.table(board["adc"]["ntc_pull_up_ohm"])
        self.plan = array("I", plan)

    def load(self, codes: "list[int]") -> None:
        """Stand in for `scan` where there is no ADC."""
        for index, code in enumerate(codes):
            self.plan[_FIRST_CHANNEL + index * _CHANNEL_SIZE + _CODE] = code

    def forget(self) -> None:
        """Have the next scan stand for the whole average."""
        self.plan[_AVERAGING] = 0

    def resting_address(self) -> int:
        """Where the next scan will leave the multiplexer."""
        return self.plan[_REST]

    def raw(self) -> "dict[str, Any]":
        """The two check channels, and each tap against ground without its calibration."""
        plan = self.plan[:]
        ground = plan[_NTCS_END]
        reply: "dict[str, Any]" = {
            "ground_mv": round(plan[ground] * self._uv_per_code / 1000),
            "reference_mv": round(plan[ground + _CHANNEL_SIZE] * self._uv_per_code / 1000),
        }
        if taps := range(_FIRST_CHANNEL, plan[_TAPS_END], _CHANNEL_SIZE):
            taps_uv: "list[int | None]" = []
            tap_uv = 0
            for cell, at in enumerate(taps):
                tap_uv += plan[at + _AVERAGE_UV] - _AVERAGE_BIAS_UV
                untrimmed_uv = (tap_uv - plan[at + _ZERO] + _OFFSET_BIAS_UV) * 16 * self._tap_uv(cell)
                taps_uv.append(None if plan[at] > _SATURATED_CODE else round(untrimmed_uv / plan[at + _GAIN]))
            reply["taps_mv"] = [None if uv is None else (uv + 500) // 1000 for uv in taps_uv]
            reply.update({"inputs": list(range(1, len(taps) + 1)), "inputs_uv": taps_uv, "stacked": True})
        return reply

    def _tap_uv(self, cell: int) -> float:
        taps = self._board["taps"]
        uv_per_code: float = self._uv_per_code * (1 + taps["top_ohm"][cell] / taps["bottom_ohm"])
        return uv_per_code

    def _tap(self, cell: int, settings: "Settings") -> "list[int]":
        gain_ppm, offset_uv = calibration.trim(settings, self._board, cell + 1)
        record = [0] * _CHANNEL_SIZE
        record[_GAIN] = round(16 * self._tap_uv(cell) * (1 + gain_ppm / 1e6))
        record[_SLOT], record[_ZERO] = engine.CELL_UV + cell, offset_uv + _OFFSET_BIAS_UV
        record[_STEP_UV] = round(
            _STEP_CODES * (self._tap_uv(cell) + (self._tap_uv(cell - 1) / 2 if cell else 0))
        )
        return record

    def _other(self, name: str) -> "list[int]":
        record = [0] * _CHANNEL_SIZE
        if name in ("sense", "vm", "chse"):
            stage = self._board[name]
            record[_SLOT] = getattr(engine, name.upper() + "_UV")
            record[_GAIN] = round(16 * self._uv_per_code / stage["gain"])
            record[_ZERO] = engine.ZERO_UV - round(stage["zero_mv"] * 1000 / stage["gain"])
        elif name in ("temp0", "temp1"):
            record[_SLOT] = getattr(engine, name.upper() + "_CK")
        return record

    def _on_gpios(self, address: int) -> int:
        return sum(1 << gpio for bit, gpio in enumerate(self._board["pins"]["mux"]) if address >> bit & 1)


@micropython.viper
def scan(p: ptr32):
    """Sample every channel once."""
    adc = ptr32(int(_ADC_PAGE) << 12)
    sio = ptr32(int(_SIO_PAGE) << 12)
    sio[_GPIO_OUT_XOR] = (sio[_GPIO_OUT] ^ p[_FIRST_MUX]) & p[_MUX_MASK]
    p[p[_NTCS_END] + _CHANNEL_SIZE + _NEXT_MUX] = p[_REST_MUXES + p[_REST]]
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
    at = p[_NTCS_END]  # viper keeps its first locals in registers
    p[_REST] = (p[_REST] + 1) & p[_REST_MASK]
    code = p[at + _CHANNEL_SIZE]  # _CODE is 0
    if p[_TROUBLE] or p[at] >= _GROUNDED_CODE or code < p[_REFERENCE_LOW] or code > p[_REFERENCE_HIGH]:
        t[p[_MEASURED_SLOT]] = 0
        return

    at = p[_SCAN_END]
    while at - _FIRST_CHANNEL:
        at -= _CHANNEL_SIZE
        code = p[at]
        # A wide code is the last of its run, so this puts it half way up the step.
        correction = (p[_CORRECTIONS + (code >> 7)] + p[_CORRECTIONS + ((code + 1) >> 7)]) >> 1
        p[at + _STRAIGHT] = (code << 3) + correction

    ground = p[p[_NTCS_END] + _STRAIGHT]
    p[_GROUND_X16] = p[_GROUND_X16] + ground - (p[_GROUND_X16] >> 4) if p[_AVERAGING] else ground << 4
    ground = p[_GROUND_X16] >> 4
    span = p[p[_NTCS_END] + _CHANNEL_SIZE + _STRAIGHT] - ground
    scale = (p[_REFERENCE_SCALED] + (span >> 1)) // span  # from this very scan, which cancels the dither

    bleeding = t[p[_BLEEDING_SLOT]]
    paused = bleeding  # a bleeder's current through the wires would spoil the averages
    below_uv = 0
    open_taps = 0  # CELL_UV is 0, so a cell's slot is also the bit of its tap
    while at < p[_TAPS_END]:
        level = ((p[at + _STRAIGHT] - ground) * scale) >> _SCALED_TO_LEVEL
        tap_uv = ((level >> 8) * p[at + _GAIN] + (((level & 255) * p[at + _GAIN]) >> 8)) >> 4
        tap_uv += p[at + _ZERO] - _OFFSET_BIAS_UV
        cell_uv = tap_uv - below_uv
        below_uv = tap_uv
        if bleeding:  # bit 0 is this cell, bit 1 the one above
            if (bleeding & 1 and cell_uv < _COLLAPSED_UV) or (bleeding & 2 and p[at] > _SATURATED_CODE):
                open_taps |= 1 << p[at + _SLOT]
            bleeding >>= 1
        if cell_uv < _COLLAPSED_UV and (cell_uv < _REVERSED_UV or p[at] < _GROUNDED_CODE):
            open_taps |= 1 << p[at + _SLOT]

        # Each cell has an average of its own. A step starts that afresh, so that no delay grows.
        change_uv = cell_uv + _AVERAGE_BIAS_UV - p[at + _AVERAGE_UV]
        if change_uv > p[at + _STEP_UV] or change_uv + p[at + _STEP_UV] < 0 or not p[_AVERAGING]:
            p[at + _WEIGHT] = _WEIGHTS + 1
        elif paused:
            cell_uv -= change_uv
        else:
            weight = p[at + _WEIGHT]
            cell_uv -= change_uv - ((change_uv * p[weight]) >> 8)
            if weight < _WEIGHTS + AVERAGED - 1:
                p[at + _WEIGHT] = weight + 1
        p[at + _AVERAGE_UV] = cell_uv + _AVERAGE_BIAS_UV
        t[p[at + _SLOT]] = 0 if cell_uv < 0 else cell_uv if cell_uv < _MAX_CELL_UV else _MAX_CELL_UV
        at += _CHANNEL_SIZE
    p[_AVERAGING] = 1
    if p[_OPEN_TAPS_SLOT]:
        t[p[_OPEN_TAPS_SLOT]] = open_taps

    while at < p[_PINS_END]:
        level = ((p[at + _STRAIGHT] - ground) * scale) >> (_SCALE_BITS + 1)  # in quarters of a code
        t[p[at + _SLOT]] = p[at + _ZERO] + ((level * p[at + _GAIN]) >> 6)
        at += _CHANNEL_SIZE

    while at < p[_NTCS_END]:
        code = p[at + _STRAIGHT] - ground  # not scaled: the pull-up hangs from the ADC's own reference
        if code < 0:
            code = 0
        temp_ck = 0
        if code < p[_NTC_OPEN]:
            point = p[_SCAN_END] + (code >> 8)
            temp_ck = p[point] - (((p[point] - p[point + 1]) * (code & 255)) >> 8)
        t[p[at + _SLOT]] = temp_ck
        at += _CHANNEL_SIZE

    t[p[_MEASURED_SLOT]] = t[p[_CELLS_VALID_SLOT]]
