"""The measuring half of the tick on `pico-adc`."""

import uctypes
from machine import ADC, Pin

from cellguard import adc, engine
from cellguard.compat import TYPE_CHECKING, const, micropython, ptr32
from cellguard.rp2040 import pins
from cellguard.rp2040.front_end import FrontEnd

if TYPE_CHECKING:
    from array import array
    from typing import Any, Callable

    from cellguard.settings import Settings

_FIRST_ADC_GPIO = const(26)
_CLOCK_MASK = const((1 << 30) - 1)


class BoardFrontEnd(FrontEnd):
    def __init__(self, board: "dict[str, Any]", settings: "Settings", table: "array[int]") -> None:
        self._table = table
        self._adc = adc.AdcFrontEnd(board, settings)
        for gpio in board["pins"]["mux"]:
            Pin(gpio, Pin.OUT, value=0)
        for adc_input, _ in self._adc.channels:
            ADC(Pin(_FIRST_ADC_GPIO + adc_input))
        adc.scan(self._adc.plan)  # puts the multiplexer at the first channel

    def bind(
        self, protect: "Callable[[], None]", pin_plan: "array[int]", stats: "array[int]"
    ) -> "Callable[[int], None]":
        clock_address = uctypes.addressof(self._table) + 4 * engine.NOW_US
        code = adc.scan, adc.convert, pins.read, protect
        data = self._table, self._adc.plan, pin_plan

        @micropython.viper
        def work(elapsed_us: int):
            scan, convert, read_pins, protect = code
            table, adc_plan, pin_plan = data
            now_us = ptr32(int(clock_address))
            now_us[0] = (now_us[0] + elapsed_us) & _CLOCK_MASK
            scan(adc_plan)
            convert(adc_plan, table)
            read_pins(pin_plan)
            protect()

        return work

    def raw(self) -> "dict[str, Any]":
        return self._adc.raw()
