# mypy: ignore-errors
# ruff: noqa: F821
"""Calls a list of viper functions straight from machine code.

MicroPython's own way of calling one takes over 1 µs in code that lies in flash, and much longer when the
program has pushed that code out of the cache. This relies on what a native .mpy file of version 6 also
relies on: where a function object keeps its code, and the four arguments that this code takes.
"""

import sys
from array import array

from machine import mem32
from uctypes import addressof

from cellguard.compat import const, micropython

_MPY_VERSION = const(6)
_CODE_OFFSET = const(12)  # after the type, the module's context and the children
_FALSE = const(0b1110)  # as an object
_THUMB = const(1)
_MOST_ARGUMENTS = const(2)


def words(stages: "list[tuple]") -> "array[int]":
    """What `run` takes. A stage is a viper function with no closure, and then its arguments.

    An array is passed as its address, which is quicker. The caller must keep the stages alive.
    """
    if sys.implementation._mpy & 0xFF != _MPY_VERSION:
        raise OSError("this MicroPython calls native code in another way; update Cellguard")
    listed = array("I")
    for function, *arguments in stages:
        if type(function) is not type(call):
            raise TypeError("a stage must be a plain viper function")
        objects = [id(addressof(each) if isinstance(each, array) else each) for each in arguments]
        head = [mem32[id(function) + _CODE_OFFSET] | _THUMB, id(function), len(objects)]
        listed.extend(array("I", head + objects + [0] * (_MOST_ARGUMENTS - len(objects))))
    listed.append(0)
    return listed


@micropython.asm_thumb
def run(r0):
    """Call the stages at this address in turn, until one returns False."""
    mov(r4, r0)
    b(next_stage)
    label(jump)
    bx(r5)

    label(call_stage)
    ldr(r0, [r4, 4])  # the function object
    ldr(r1, [r4, 8])  # how many arguments there are
    mov(r2, 0)  # and how many keywords
    add(r4, 12)
    mov(r3, r4)  # where they are
    add(r4, 8)
    bl(jump)
    cmp(r0, _FALSE)
    beq(done)

    label(next_stage)
    ldr(r5, [r4, 0])
    cmp(r5, 0)
    bne(call_stage)
    label(done)
    mov(r0, 0)


@micropython.viper
def call(function: object) -> object:
    """A stage for a closure, which only MicroPython can call."""
    return function()
