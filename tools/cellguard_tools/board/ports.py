"""Finds and opens a board's serial port."""

import errno
import os
import re

import serial
from serial.tools import list_ports

from cellguard_tools.errors import BadInputError, UnavailableError

_MICROPYTHON_ON_A_PICO = (0x2E8A, 0x0005)
_PATIENCE_S = 10
_EMULATOR_PATIENCE_S = 120  # it runs up to 30 times slower than a board


def find(port: str | None) -> str:
    """`port`, or else CELLGUARD_PORT, or else the one Pico that is plugged in."""
    if port := port or os.environ.get("CELLGUARD_PORT"):
        if "://" in port or re.fullmatch(r"\d.*\..*\..*\..*\d", port):  # the uploaders would dial these
            raise BadInputError(
                f"--port takes a local serial port, such as /dev/ttyACM0 or COM3, not '{port}'"
            )
        return port
    found = sorted(
        each.device for each in list_ports.comports() if (each.vid, each.pid) == _MICROPYTHON_ON_A_PICO
    )
    if len(found) > 1:
        raise BadInputError(f"there are several Picos; choose one with --port: {', '.join(found)}")
    if not found:
        raise UnavailableError(
            "no Pico with MicroPython is plugged in; give --port, or for a new one see `cellguard build -h`"
        )
    return found[0]


def patience_s(port: str) -> float:
    """How long to wait for an answer."""
    emulated = re.match(r"/dev/(pts/|ttys\d)", os.path.realpath(port))
    return _EMULATOR_PATIENCE_S if emulated else _PATIENCE_S


def open_port(port: str) -> serial.Serial:
    try:
        return serial.Serial(port, 115200, timeout=0.1, write_timeout=patience_s(port), exclusive=True)
    except (OSError, ValueError) as error:
        cure = {
            errno.ENOENT: "there is no such port; check the cable and the name",
            errno.EACCES: "permission denied; join the group that owns it, usually dialout",
            errno.EAGAIN: "another program has it open; close that first",
            errno.EBUSY: "another program has it open; close that first",
        }.get(getattr(error, "errno", None) or 0, f"it is not a serial port that is free ({error})")
        raise UnavailableError(f"cannot open {port}: {cure}") from None
