"""Cellguard: a soft reset leaves the pins as they were, so drive CO and DO low before anything else."""

from machine import Pin, mem32

Pin(2, Pin.OUT, value=0)
Pin(3, Pin.OUT, value=0)
mem32[0x4005B000] = 1 << 30  # disarm a watchdog that nothing feeds now, or it would cut an upload short
