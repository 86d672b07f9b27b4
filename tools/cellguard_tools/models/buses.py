"""A chip's bus in virtual time: a frame at each tick, taking as long as the RP2040's controller would."""

import math

from cellguard import monitors
from cellguard.monitors.sequencer import BUSY, DONE, FAILED
from cellguard_tools.models.chip import Chip, I2cChip, SpiChip

_TICK_NS = monitors.TICK_US * 1000
_SPI_WORDS_A_TICK = 8
_I2C_MOST_TICKS = 6


class Bus:
    """Call `collect` at each tick, and then `send` if there is a frame. `now_ns` is the chip's time."""

    def __init__(self, chip: Chip) -> None:
        self._chip, self._bit_ns = chip, round(1e9 / chip.board["monitor"]["bus_hz"])
        self._result: tuple[int, list[int]] = DONE, []
        self._ticks_left = 0

    def collect(self, now_ns: int) -> tuple[int, list[int]]:
        chip = self._chip
        chip.advance(max(now_ns, chip.now_ns))
        self._ticks_left -= 1
        if self._ticks_left > 0:
            return BUSY, []
        if isinstance(chip, SpiChip) and self._ticks_left == 0:
            chip.deselect()
        elif isinstance(chip, I2cChip):
            chip.set_reset_pin(False)
        result, self._result = self._result, (DONE, [])
        return result

    def send(self, frame: list[int]) -> None:
        if isinstance(self._chip, SpiChip):
            self._send_spi(self._chip, frame)
        elif isinstance(self._chip, I2cChip):
            self._send_i2c(self._chip, frame)

    def _send_spi(self, chip: SpiChip, words: list[int]) -> None:
        chip.select()
        reply = []
        for word in words:
            chip.advance(chip.now_ns + 16 * self._bit_ns)
            reply.append(chip.shift(word >> 8) << 8 | chip.shift(word & 0xFF))
        self._result, self._ticks_left = (DONE, reply), math.ceil(len(words) / _SPI_WORDS_A_TICK)

    def _send_i2c(self, chip: I2cChip, words: list[int]) -> None:
        if not words:
            chip.set_reset_pin(True)
            return
        if chip.holds_clock:
            self._result, self._ticks_left = (FAILED, []), _I2C_MOST_TICKS
            return
        start_ns, reply, acknowledged = chip.now_ns, [], True
        for index, word in enumerate(words):
            reads = bool(word & monitors.I2C_READ)
            if not index or word & monitors.I2C_RESTART:
                chip.advance(chip.now_ns + 10 * self._bit_ns + chip.stretch_ns * reads)
                acknowledged = chip.start(chip.board["monitor"]["address"] << 1 | reads)
            if acknowledged:
                chip.advance(chip.now_ns + 9 * self._bit_ns)
                if reads:
                    reply.append(chip.read())
                else:
                    acknowledged = chip.write(word & 0xFF)
            if not acknowledged:
                break
        chip.stop()
        self._result = (DONE, reply) if acknowledged else (FAILED, [])
        self._ticks_left = math.ceil((chip.now_ns - start_ns) / _TICK_NS)
