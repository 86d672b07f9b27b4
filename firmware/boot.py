"""Cellguard: a soft reset leaves the pins as they were, so drive CO and DO low before anything else."""

from machine import Pin

Pin(2, Pin.OUT, value=0)
Pin(3, Pin.OUT, value=0)
