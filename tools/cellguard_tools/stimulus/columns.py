"""What each column of a stimulus file means, and how its fields are read."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cellguard_tools.errors import BadInputError

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
# Each quantity's input, and its units' sizes in that input's unit.
_QUANTITIES: dict[str, tuple[str, dict[str, float]]] = {
    "time": ("time_us", {"s": 1e6, "ms": 1e3, "us": 1.0, "min": 6e7, "h": 3.6e9}),
    "cell": ("cell_v", _VOLTS),
    "sense": ("sense_mv", {"mv": 1.0, "v": 1e3, "uv": 1e-3}),
    "current": ("current_a", {"a": 1.0, "ma": 1e-3}),
    "vm": ("vm_v", _VOLTS),
    "chse": ("chse_v", _VOLTS),
    "temp": ("temp_c", {"c": 1.0}),
    "temp0": ("temp0_c", {"c": 1.0}),
    "temp1": ("temp1_c", {"c": 1.0}),
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_CELL = re.compile(r"cell(\d+)")


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    name: str
    """The input that it sets, as `Inputs.changed` names it, or `time_us` or `current_a`."""
    parse: Callable[[str], Any]


def identify(header: list[str]) -> tuple[list[Column], list[str]]:
    """The columns that set inputs, and the titles of the others."""
    columns: dict[str, Column] = {}
    unknown = []
    for index, title in enumerate(header):
        meaning = _meaning(title)
        if meaning is None:
            unknown += [title] if title else []
        elif meaning[0] in columns:
            raise BadInputError(
                f"columns {columns[meaning[0]].title} and {title} are the same input; remove one"
            )
        else:
            columns[meaning[0]] = Column(index, title, *meaning)

    for one, other in (
        ("sense_mv", "current_a"),
        ("temp_c", "temp0_c"),
        ("temp_c", "temp1_c"),
    ):
        if one in columns and other in columns:
            raise BadInputError(
                f"columns {columns[one].title} and {columns[other].title} overlap; remove one"
            )
    if "time_us" not in columns:
        raise BadInputError("there is no time column; name it time_s, time_ms or time_us")
    return list(columns.values()), unknown


def cell_count(columns: list[Column]) -> int | None:
    """None where a lone `cell_v` stands for every cell."""
    numbers = sorted(int(cell[1]) for column in columns if (cell := _CELL.match(column.name)))
    if any(column.name == "cell_v" for column in columns):
        if numbers:
            raise BadInputError("cell_v stands for every cell, so it cannot be mixed with numbered cells")
        return None
    if not numbers:
        raise BadInputError("there are no cell columns; add cell1_v, cell2_v and so on, or cell_v for all")
    if numbers != list(range(1, len(numbers) + 1)):
        raise BadInputError(f"the cells must be numbered from 1 without a gap, but are {numbers}")
    return len(numbers)


def _meaning(title: str) -> tuple[str, Callable[[str], Any]] | None:
    # `Cell 1 (V)` and `cell1_v` are the same name.
    words = re.findall(r"[a-z]+|\d+", title.lower().replace("µ", "u").replace("μ", "u"))
    plain = "".join(words)
    if plain in ("ctlc", "ctld", "doin", "bali"):
        return plain, _level
    if plain == "openwire":
        return "open_taps", _tap

    for quantity, unit in (("".join(words[:-1]), words[-1] if words else ""), (plain, "")):
        cell = _CELL.fullmatch(quantity)
        if not cell and quantity not in _QUANTITIES:
            continue
        if unit.isdigit():
            continue
        name, units = (f"cell{int(cell[1])}_v", _VOLTS) if cell else _QUANTITIES[quantity]
        if unit in units:
            return name, _temperature if quantity.startswith("temp") else _scaled(units[unit])
        if len(unit) <= 2:  # a longer word makes it another column, such as cell1_note
            spellings = " or ".join(f"{quantity}_{known}" for known in units)
            raise BadInputError(f"column {title} needs a known unit in its name: {spellings}")
    return None


def _number(text: str) -> float:
    text = text.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise BadInputError("is not a number")
    return value


def _scaled(size: float) -> Callable[[str], float]:
    return lambda text: _number(text) * size


def _temperature(text: str) -> float | None:
    return None if text.lower() == "open" else _number(text)


def _level(text: str) -> bool:
    if (value := _number(text)) not in (0, 1):
        raise BadInputError("is not 1 or 0")
    return bool(value)


def _tap(text: str) -> tuple[int, ...]:
    if not (value := _number(text)).is_integer():
        raise BadInputError("is not a tap's number, or 0 for none")
    return (int(value),) if value else ()
