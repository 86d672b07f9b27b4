"""The boards: each is a folder with a board.toml."""

import tomllib
from typing import Any

from cellguard.adc import AdcFrontEnd
from cellguard.options import SettingError
from cellguard.settings import Settings
from cellguard_tools import files
from cellguard_tools.errors import BadInputError

DEFAULT = "pico-adc"

Board = dict[str, Any]


def names() -> list[str]:
    return sorted(path.parent.name for path in files.BOARDS.glob("*/board.toml"))


def load_for(name: str, settings: Settings) -> Board:
    """The board, if its firmware would accept these settings."""
    board = load(name)
    try:
        AdcFrontEnd(board, settings)
    except SettingError as error:
        raise BadInputError(f"{name.lower()}: {error}; use fewer, or --target host without --board") from None
    return board


def load(name: str) -> Board:
    if name.lower() not in names():
        raise BadInputError(f"unknown board '{name}'; choose from {', '.join(names())}")
    return tomllib.loads((files.BOARDS / name.lower() / "board.toml").read_text(encoding="utf-8"))
