"""Cellguard's firmware. All but `cellguard.rp2040` runs on MicroPython and CPython alike."""
