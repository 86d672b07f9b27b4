"""The timer interrupt: measure, judge, drive. It allocates nothing."""

from array import array

from machine import Timer

from cellguard.adc import convert, scan
from cellguard.compat import const, micropython, ptr32
from cellguard.engine import step
from cellguard.rp2040.guard import drive as drive_guard
from cellguard.rp2040.guard import read as read_guard
from cellguard.rp2040.pins import drive as drive_pins
from cellguard.rp2040.pins import read as read_pins

TICK_US = const(500)

_TIMER_RAW_LOW = const(0x40054028)
_CLOCK_MASK = const((1 << 30) - 1)

# Globals, because viper reaches them faster than an object's attributes.
_table = _adc = _guard = _pins = array("I")
_clock_us = array("I", (0,))


def start(
    timer: Timer, table: "array[int]", adc: "array[int]", guard: "array[int]", pins: "array[int]"
) -> None:
    """Run the engine's `table` on `timer`, with the plans of the front end, guard and pins."""
    global _table, _adc, _guard, _pins
    _table, _adc, _guard, _pins = table, adc, guard, pins
    _set_clock()
    timer.init(freq=1_000_000 // TICK_US, callback=_tick, hard=True)


@micropython.viper
def _set_clock():
    ptr32(_clock_us)[0] = ptr32(_TIMER_RAW_LOW)[0] & _CLOCK_MASK


@micropython.viper
def _tick(_timer: object):
    # Time moves in whole ticks, so that jitter cannot add a tick to a delay.
    clock = ptr32(_clock_us)
    behind_us = (ptr32(_TIMER_RAW_LOW)[0] - clock[0]) & _CLOCK_MASK
    now_us = (clock[0] + behind_us - behind_us % TICK_US) & _CLOCK_MASK
    clock[0] = now_us

    table = _table
    scan(_adc)
    convert(_adc, table)
    read_pins(_pins, table)
    read_guard(_guard, table)
    step(table, now_us)
    drive_guard(_guard, table)
    drive_pins(_pins, table)
