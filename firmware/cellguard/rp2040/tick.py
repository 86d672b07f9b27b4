"""The timer interrupt: measure, judge, drive. It allocates nothing."""

from array import array

import uctypes
from machine import Timer

from cellguard import adc, engine
from cellguard.compat import const, micropython, ptr32
from cellguard.rp2040 import guard, pins

TICK_US = const(500)

_TIMER_PAGE = const(0x40054)
_RAW_LOW = const(0x28 // 4)
_CLOCK_MASK = const((1 << 30) - 1)
_UNSET = const(1)  # should the clock ever read this, setting it again does no harm


def start(
    timer: Timer,
    table: "array[int]",
    adc_plan: "array[int]",
    guard_plan: "array[int]",
    pin_plan: "array[int]",
) -> None:
    """Run the engine's `table` on `timer`."""
    table[engine.NOW_US] = _UNSET
    clock_address = uctypes.addressof(table) + 4 * engine.NOW_US
    # Unpacking a tuple takes a steady microsecond, where each global could take thirty.
    code = adc.scan, adc.convert, pins.read, guard.read, engine.bind(table), guard.drive, pins.drive
    data = table, adc_plan, guard_plan, pin_plan

    @micropython.viper
    def tick(_timer: object):
        scan, convert, read_pins, read_guard, step, drive_guard, drive_pins = code
        table, adc_plan, guard_plan, pin_plan = data

        # Time moves in whole ticks, so that jitter cannot add a tick to a delay.
        now_us = ptr32(int(clock_address))
        timer_us = ptr32(int(_TIMER_PAGE) << 12)[_RAW_LOW]
        if now_us[0] == _UNSET:
            now_us[0] = (timer_us - TICK_US // 2) & _CLOCK_MASK  # as much room for early as for late
        behind_us = (timer_us - now_us[0]) & _CLOCK_MASK
        now_us[0] = (now_us[0] + behind_us - behind_us % TICK_US) & _CLOCK_MASK

        scan(adc_plan)
        convert(adc_plan, table)
        read_pins(pin_plan)
        read_guard(guard_plan)
        step()
        drive_guard(guard_plan)
        drive_pins(pin_plan)

    # The stubs do not know `hard`.
    timer.init(freq=1_000_000 // TICK_US, callback=tick, hard=True)  # type: ignore[call-overload]
