"""The plain digital pins: control inputs, bleeders, DOUT and the VM pulls."""

from array import array

from machine import Pin

from cellguard import engine
from cellguard.compat import TYPE_CHECKING, const, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

    from cellguard.settings import Settings

# The plan: these slots, a record for each input, then one for each output.
_INPUTS_END = const(0)
_OUTPUTS_END = const(1)
_OUTPUT_MASK = const(2)
_INVERTED_MASK = const(3)
_TABLE_ADDRESS = const(4)
_FIRST_PIN = const(5)

_GPIO = const(0)
_SLOT = const(1)
_BIT = const(2)  # of the slot, for an output
_PIN_SIZE = const(3)

_SIO_PAGE = const(0xD0000)
_GPIO_IN = const(1)
_GPIO_OUT_SET = const(5)
_GPIO_OUT_CLR = const(6)


def set_up(board: "dict[str, Any]", settings: "Settings", table_address: int) -> "array[int]":
    """Drive every output low, and return the plan for the pins that this part has."""
    pins, behaviour = board["pins"], settings.behaviour
    for gpio in pins["bleeders"] + [pins["dout"], pins["vm_up"], pins["vm_down"]]:
        Pin(gpio, Pin.OUT, value=0)

    plan = [0] * _FIRST_PIN
    plan[_TABLE_ADDRESS] = table_address
    for name, slot in (("ctlc", engine.CTLC), ("ctld", engine.CTLD), ("doin", engine.DOIN)):
        if name in settings.part.pins:
            Pin(pins[name], Pin.IN, Pin.PULL_DOWN)  # floating means off
            plan += [pins[name], slot, 0]
    plan[_INPUTS_END] = len(plan)

    effects = (("vm_up", engine.VM_UP), ("vm_down", engine.VM_DOWN), ("dout", engine.DOUT_LOW))
    outputs = [(pins[name], engine.STATUS, effect) for name, effect in effects if behaviour.has(effect)]
    if behaviour.balancing:
        outputs += [(pins["bleeders"][cell], engine.BLEEDING, 1 << cell) for cell in range(settings.cells)]
    for gpio, slot, bit in outputs:
        plan += [gpio, slot, bit]
        plan[_OUTPUT_MASK] |= 1 << gpio
    plan[_OUTPUTS_END] = len(plan)
    plan[_INVERTED_MASK] = plan[_OUTPUT_MASK] & 1 << pins["dout"]
    return array("I", plan)


@micropython.viper
def read(p: ptr32):
    t = ptr32(p[_TABLE_ADDRESS])
    levels = ptr32(int(_SIO_PAGE) << 12)[_GPIO_IN]
    at = _FIRST_PIN
    while at < p[_INPUTS_END]:
        t[p[at + _SLOT]] = (levels >> p[at + _GPIO]) & 1
        at += _PIN_SIZE


@micropython.viper
def drive(p: ptr32):
    t = ptr32(p[_TABLE_ADDRESS])
    levels = p[_INVERTED_MASK]
    at = p[_INPUTS_END]
    while at < p[_OUTPUTS_END]:
        if t[p[at + _SLOT]] & p[at + _BIT]:
            levels ^= 1 << p[at + _GPIO]
        at += _PIN_SIZE
    sio = ptr32(int(_SIO_PAGE) << 12)
    sio[_GPIO_OUT_CLR] = p[_OUTPUT_MASK] ^ levels
    sio[_GPIO_OUT_SET] = levels


@micropython.viper
def all_low(p: ptr32):
    ptr32(int(_SIO_PAGE) << 12)[_GPIO_OUT_CLR] = p[_OUTPUT_MASK]
