"""The board's two files. Each is one line of JSON, then that line's CRC-32 in hexadecimal."""

import json
from binascii import crc32

from cellguard import calibration, parts
from cellguard.compat import TYPE_CHECKING
from cellguard.options import SettingError
from cellguard.settings import Settings

if TYPE_CHECKING:
    from typing import Any, Mapping

BOARD_FILE = "board.txt"
SETTINGS_FILE = "settings.txt"
FORMAT = 1


def record(settings: Settings) -> "dict[str, Any]":
    saved = {"format": FORMAT, "part": settings.part.name, "cells": settings.cells, "set": settings.changes}
    if settings.calibration:
        saved["calibration"] = settings.calibration
    return saved


def encode(settings: Settings) -> bytes:
    return seal(record(settings))


def changed(stored: "Settings | None", changes: "Mapping[str, str]") -> Settings:
    """`part` starts afresh from that part's defaults, and an empty value brings one default back."""
    changes = dict(changes)
    if "part" in changes:
        part, cells, kept = parts.find(changes.pop("part")), None, {}
    elif stored:
        part, cells, kept = stored.part, stored.cells, dict(stored.changes)
    else:
        raise SettingError("there are no settings to change, so name the part too, as in part=FH8254-A")
    if "cells" in changes:
        count = changes.pop("cells")
        if count and not (count.isdigit() and len(count) < 4):
            raise SettingError(
                f"cells={count} is not a whole number; {part.name} watches {part.cell_counts()}"
            )
        cells = int(count) if count else None
    names = {key: option.stands_for or key for key, option in part.options}  # r_t is hot_c
    replaced = [names.get(key) for key in changes]
    kept = {key: text for key, text in kept.items() if names[key] not in replaced}
    kept.update({key: text for key, text in changes.items() if text or key not in names})
    return Settings(part, cells, kept, stored.calibration if stored else None)


def decode(data: bytes) -> Settings:
    """There is no default to fall back on: one chemistry's limits would ruin another's pack."""
    try:
        saved = unseal(SETTINGS_FILE, data)
        if saved["format"] != FORMAT:
            raise SettingError(f"{SETTINGS_FILE} has format {saved['format']}; update the firmware")
        trims = calibration.checked(saved["calibration"]) if "calibration" in saved else None
        return Settings(parts.find(saved["part"]), saved["cells"], saved["set"], trims)
    except SettingError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise SettingError(f"{SETTINGS_FILE} does not hold settings; write it again") from None


def seal(content: "dict[str, Any]") -> bytes:
    body = json.dumps(content).encode()
    return body + b"\n" + _checksum(body) + b"\n"


def unseal(name: str, data: bytes) -> "Any":
    lines = [line.strip() for line in data.strip().split(b"\n")]
    if len(lines) != 2 or lines[1] != _checksum(lines[0]):
        raise SettingError(f"{name} is damaged (its checksum does not match); write it again")
    return json.loads(lines[0])


def _checksum(body: bytes) -> bytes:
    return f"{crc32(body):08x}".encode()
