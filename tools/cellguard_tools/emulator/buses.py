"""Puts a chip's model on the emulated SPI or I2C, where each bit takes its time."""

from collections.abc import Callable, Mapping
from typing import Any

from cellguard_tools.emulator.pico import Pico
from cellguard_tools.models.chip import I2cChip, SpiChip

_SPI_CLOCK_POLARITY_BIT, _SPI_CLOCK_PHASE_BIT = 6, 7
_I2C_EXTRA_CYCLES = 8  # the controller adds these to each clock period, with its spike filter
_I2C_HELD_RETRY_NS = 100_000
_SYSTEM_CLOCK_NS = 8
_CLK_PERI_CTRL, _FROM_USB_PLL = 0x40008048, 2


class SpiSocket:
    """A chip hears nothing in the wrong mode, or above its speed."""

    chip: SpiChip

    def __init__(self, pico: Pico, pins: Mapping[str, Any]) -> None:
        self._pico, self._select_gpio = pico, pins["spi_cs"]
        self._spi = pico.peripheral("spi", pins["spi_sck"] >> 3 & 1)
        self._selected, self._word, self._hz = False, 0, 0.0
        self._finish_in = pico.alarm(self._finish)
        self._spi.on_transmit = self._begin
        pico.on_edge(self._select_gpio, self._on_select)
        pico.on_reset(self._on_select)

    def _on_select(self) -> None:
        if self._selected != self._pico.is_driven_low(self._select_gpio):
            self._selected = not self._selected
            self.chip.advance(self._pico.now_ns)
            (self.chip.select if self._selected else self.chip.deselect)()

    def _begin(self, word: int) -> None:
        self._word = word
        self._hz = self._spi.clock_frequency
        if self._pico.read_word(_CLK_PERI_CTRL) >> 5 & 7 == _FROM_USB_PLL:  # which the emulator overlooks
            self._hz *= 48 / 125
        self._finish_in(self._spi.data_bits * 1e9 / self._hz)

    def _finish(self) -> None:
        spi, chip, answer = self._spi, self.chip, 0
        mode = (spi._control0 >> _SPI_CLOCK_POLARITY_BIT & 1) << 1 | spi._control0 >> _SPI_CLOCK_PHASE_BIT & 1
        understood = self._selected and mode == chip.mode and round(self._hz) <= chip.most_hz
        chip.advance(self._pico.now_ns)
        for shift in range(spi.data_bits - 8, -1, -8):
            answer = answer << 8 | (chip.shift(self._word >> shift & 0xFF) if understood else 0xFF)
        spi.complete_transmit(answer)


class I2cSocket:
    chip: I2cChip

    def __init__(self, pico: Pico, pins: Mapping[str, Any]) -> None:
        self._pico = pico
        self._i2c = i2c = pico.peripheral("i2c", pins["i2c_sda"] >> 1 & 1)
        self._due: list[Callable[[], None]] = []
        self._finish_in = pico.alarm(self._finish)
        i2c.on_start = lambda repeated: i2c.complete_start()
        i2c.on_connect = lambda address, reads: self._after(
            10,
            lambda: i2c.complete_connect(self.chip.start(address << 1 | reads)),
            self.chip.stretch_ns * reads,
        )
        i2c.on_write_byte = lambda byte: self._after(9, lambda: i2c.complete_write(self.chip.write(byte)))
        i2c.on_read_byte = lambda acknowledged: self._after(9, lambda: i2c.complete_read(self.chip.read()))
        i2c.on_stop = lambda: self._after(1, self._stop)
        pico.on_reset(self._due.clear)
        if (gpio := pins.get("monitor_reset")) is not None:
            pico.on_edge(gpio, lambda: self._set_reset_pin(pico.is_high(gpio)))

    def _after(self, bits: int, action: Callable[[], None], stretch_ns: int = 0) -> None:
        bit_ns = (self._i2c.scl_low_period + self._i2c.scl_high_period + _I2C_EXTRA_CYCLES) * _SYSTEM_CLOCK_NS
        self._due[:] = [action]
        self._finish_in(bits * bit_ns + stretch_ns)

    def _finish(self) -> None:
        self.chip.advance(self._pico.now_ns)
        if self.chip.holds_clock:
            self._finish_in(_I2C_HELD_RETRY_NS)
        elif self._due:
            self._due.pop()()

    def _stop(self) -> None:
        self.chip.stop()
        self._i2c.complete_stop()

    def _set_reset_pin(self, high: bool) -> None:
        self.chip.advance(self._pico.now_ns)
        self.chip.set_reset_pin(high)


SOCKETS: dict[str, Any] = {"spi": SpiSocket, "i2c": I2cSocket}
