"""The part of the firmware that needs the chip: the guard, the pins, the tick and `Protector`."""

import sys

# Each import of one of these would search the filesystem anew, which adds 40 ms to a boot.
for _name in ("array", "binascii", "json", "machine", "time"):
    sys.modules[_name] = __import__(_name)
