"""The emulated RP2040. Only this package knows `rp2040py`."""

from cellguard_tools.emulator.pico import Pico

__all__ = ["Pico"]
