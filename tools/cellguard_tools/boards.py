"""The boards: each is a folder with a board.toml."""

import tomllib
from typing import Any

from cellguard_tools import files
from cellguard_tools.errors import BadInputError

DEFAULT = "pico-adc"

Board = dict[str, Any]


def names() -> list[str]:
    return sorted(path.parent.name for path in files.BOARDS.glob("*/board.toml"))


def load(name: str) -> Board:
    if name.lower() not in names():
        raise BadInputError(f"unknown board '{name}'; choose from {', '.join(names())}")
    return tomllib.loads((files.BOARDS / name.lower() / "board.toml").read_text(encoding="utf-8"))
