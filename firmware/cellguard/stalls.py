"""The causes of the fault `stall`. A saved log holds their codes, so none may change."""

from cellguard.compat import const

# These two release by themselves.
TICK_LATE = const(1)
TICKS_LOST = const(2)
# These last until the protection is started again.
TICK_STOPPED = const(3)
FET_HIGH = const(4)
PIO = const(5)
CLOCK = const(6)
SLEEP = const(7)
BUS = const(8)
PINS = const(32)  # plus the number of the GPIO

_TEXTS = {
    TICK_LATE: "no tick ran for over 3.5 ms: the flash was written, or interrupts were off or busy",
    TICKS_LOST: "so many ticks were late that the monitor chip was read too slowly",
    TICK_STOPPED: "the tick has stopped, and the watchdog is about to reset the board",
    FET_HIGH: "CO or DO was high while the guard had it off",
    PIO: "the program took one of Cellguard's state machines",
    CLOCK: "the program changed the clock; call machine.freq before Protector",
    SLEEP: "the program called lightsleep, which stops the guard; close the Protector first",
    BUS: "the program used the monitor chip's SPI or I2C controller",
}


def text(cause: int) -> "str | None":
    return f"the program took GP{cause - PINS}, which is Cellguard's" if cause >= PINS else _TEXTS.get(cause)
