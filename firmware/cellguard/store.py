"""The settings file: one line of JSON, then its CRC-32 in hexadecimal."""

import json
from binascii import crc32

from cellguard import parts
from cellguard.options import SettingError
from cellguard.settings import Settings

FILE_NAME = "settings.txt"
FORMAT = 1


def encode(settings: Settings) -> bytes:
    record = {"format": FORMAT, "part": settings.part.name, "cells": settings.cells, "set": settings.changes}
    body = json.dumps(record).encode()
    return body + b"\n" + _checksum(body) + b"\n"


def decode(data: bytes) -> Settings:
    """There is no default to fall back on: one chemistry's limits would ruin another's pack."""
    lines = [line.strip() for line in data.strip().split(b"\n")]
    if len(lines) != 2 or lines[1] != _checksum(lines[0]):
        raise SettingError(f"{FILE_NAME} is damaged (its checksum does not match); write it again")
    try:
        record = json.loads(lines[0])
        if record["format"] != FORMAT:
            raise SettingError(f"{FILE_NAME} has format {record['format']}; update the firmware")
        return Settings(parts.find(record["part"]), record["cells"], record["set"])
    except SettingError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise SettingError(f"{FILE_NAME} does not hold settings; write it again") from None


def _checksum(body: bytes) -> bytes:
    return f"{crc32(body):08x}".encode()
