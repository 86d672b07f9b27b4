"""The board's two files. Each is one line of JSON, then that line's CRC-32 in hexadecimal."""

import json
from binascii import crc32

from cellguard import parts
from cellguard.compat import TYPE_CHECKING
from cellguard.options import SettingError
from cellguard.settings import Settings

if TYPE_CHECKING:
    from typing import Any

BOARD_FILE = "board.txt"
SETTINGS_FILE = "settings.txt"
FORMAT = 1


def encode(settings: Settings) -> bytes:
    return seal(
        {"format": FORMAT, "part": settings.part.name, "cells": settings.cells, "set": settings.changes}
    )


def decode(data: bytes) -> Settings:
    """There is no default to fall back on: one chemistry's limits would ruin another's pack."""
    try:
        record = unseal(SETTINGS_FILE, data)
        if record["format"] != FORMAT:
            raise SettingError(f"{SETTINGS_FILE} has format {record['format']}; update the firmware")
        return Settings(parts.find(record["part"]), record["cells"], record["set"])
    except SettingError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise SettingError(f"{SETTINGS_FILE} does not hold settings; write it again") from None


def seal(record: "dict[str, Any]") -> bytes:
    body = json.dumps(record).encode()
    return body + b"\n" + _checksum(body) + b"\n"


def unseal(name: str, data: bytes) -> "Any":
    lines = [line.strip() for line in data.strip().split(b"\n")]
    if len(lines) != 2 or lines[1] != _checksum(lines[0]):
        raise SettingError(f"{name} is damaged (its checksum does not match); write it again")
    return json.loads(lines[0])


def _checksum(body: bytes) -> bytes:
    return f"{crc32(body):08x}".encode()
