"""Brings the protection up, keeps the watchdog fed, and leaves the board safe on any exit."""

import time

import uctypes
from machine import ADC, WDT, Pin, Timer, mem32

from cellguard import adc, engine, faults, store, tables
from cellguard.compat import const, micropython, ptr32
from cellguard.options import SettingError
from cellguard.rp2040 import pins, tick
from cellguard.rp2040.guard import Guard

_WATCHDOG_MS = const(1000)  # outlasts the slowest flash erase
_FEED_MS = const(50)

_WATCHDOG_CTRL_CLEAR = const(0x40058000 + 0x3000)  # the register's atomic bit-clear alias
_WATCHDOG_ENABLE_BIT = const(30)
_WATCHDOG_SCRATCH0 = const(0x4005800C)
_FIRST_ADC_GPIO = const(26)


def main() -> "Device | None":
    """Set the board up from its files, or say why not and leave the FETs off."""
    try:
        return Device()
    except SettingError as error:
        print(f"cellguard: {faults.CONFIG}: {error}. Both FETs stay off.")
        return None


def _read(name: str) -> bytes:
    try:
        with open(name, "rb") as file:
            data: bytes = file.read()
    except OSError:
        raise SettingError(f"{name} is missing") from None
    return data


class Device:
    def __init__(self) -> None:
        settings = store.decode(_read(store.SETTINGS_FILE))
        board = store.unseal(store.BOARD_FILE, _read(store.BOARD_FILE))
        front_end = adc.AdcFrontEnd(board, settings)  # first, since it refuses too many cells
        self._table = tables.build(settings.behaviour, settings.cells, tick_us=tick.TICK_US)
        table_address = uctypes.addressof(self._table)
        self._guard = Guard(board, settings.behaviour, table_address)
        self._settled_ms = time.ticks_add(time.ticks_ms(), board["sense"]["level_settling_ms"])
        self._co, self._do = Pin(board["pins"]["co"]), Pin(board["pins"]["do"])
        self._pins = pins.set_up(board, settings, table_address)
        self._timer = Timer(-1)

        self._adc = front_end.plan
        for gpio in board["pins"]["mux"]:
            Pin(gpio, Pin.OUT, value=0)
        for adc_input, _ in front_end.channels:
            ADC(Pin(_FIRST_ADC_GPIO + adc_input))
        adc.scan(self._adc)  # puts the multiplexer at the first channel

        # For a debugger, which can then watch the engine without disturbing it.
        mem32[_WATCHDOG_SCRATCH0] = table_address

    def run(self) -> None:
        """Protect until Ctrl-C or an error."""
        time.sleep_ms(max(0, time.ticks_diff(self._settled_ms, time.ticks_ms())))
        try:
            watchdog = WDT(timeout=_WATCHDOG_MS)
            self._guard.arm()
            tick.start(self._timer, self._table, self._adc, self._guard.plan, self._pins)
            last_us = self._table[engine.LAST_US]
            while True:
                time.sleep_ms(_FEED_MS)
                if self._table[engine.LAST_US] != last_us:  # the tick is alive too
                    last_us = self._table[engine.LAST_US]
                    watchdog.feed()
        finally:
            self._stop()

    @micropython.native  # native code never checks for Ctrl-C, so a second one cannot cut it short
    def _stop(self) -> None:
        self._co.init(Pin.OUT, value=0)
        self._do.init(Pin.OUT, value=0)
        self._timer.deinit()
        pins.all_low(self._pins)
        _disarm_watchdog()  # or it would reset the board in the middle of an upload


@micropython.viper
def _disarm_watchdog():
    ptr32(_WATCHDOG_CTRL_CLEAR)[0] = 1 << int(_WATCHDOG_ENABLE_BIT)
