"""The boards: each is a folder with a board.toml."""

import tomllib
from typing import Any

from cellguard.options import SettingError
from cellguard.settings import Settings
from cellguard_tools import files
from cellguard_tools.errors import BadInputError

DEFAULT = "pico-adc"
BARE = "pico-bare"

Board = dict[str, Any]


def names() -> list[str]:
    return sorted(path.parent.name for path in files.BOARDS.glob("*/board.toml"))


def load_for(name: str, settings: Settings) -> Board:
    """The board, if its firmware would accept these settings."""
    board = load(name)
    try:
        settings.check_fits(board)
    except SettingError as error:
        raise BadInputError(f"{error}; use fewer, or --target host without --board") from None
    return board


def load(name: str) -> Board:
    if name.lower() not in names():
        raise BadInputError(f"unknown board '{name}'; choose from {', '.join(names())}")
    text = (files.BOARDS / name.lower() / "board.toml").read_text(encoding="utf-8")
    return {"name": name.lower()} | tomllib.loads(text)


def is_bare(board: Board) -> bool:
    """Whether it takes its readings from the host."""
    return bool(board["front_end"] == "bare_board")
