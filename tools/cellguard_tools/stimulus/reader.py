"""Reads a stimulus file into timed inputs."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellguard_tools.errors import BadInputError
from cellguard_tools.inputs import Inputs, Row
from cellguard_tools.stimulus import columns, table
from cellguard_tools.stimulus.columns import Column

_LONGEST_RUN_US = 10 * 366 * 86_400 * 10**6
_VOLTS_TAKEN_FOR_MV = 0.01
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Stimulus:
    rows: list[Row]
    """At least one. The first is at time zero."""
    used_columns: dict[str, str]
    """Each input that the file sets, and its column's title."""
    ignored_columns: list[str]

    @property
    def cells(self) -> int:
        return len(self.rows[0].inputs.cells_v)


def read(path: Path, *, cells: int, shunt_mohm: float) -> Stimulus:
    """`cells` is how many a lone `cell_v` stands for. The whole file is checked before it is used."""
    try:
        source = table.read(path)
        try:
            known, ignored = columns.identify(source.header)
            cells = columns.cell_count(known) or cells
        except BadInputError as error:
            raise BadInputError(f"line {source.header_line}: {error}") from None
        rows = list(_rows(source, known, cells, shunt_mohm))
        if not rows:
            raise BadInputError("has a header but no rows of values")
        if 0 < max(max(row.inputs.cells_v) for row in rows) < _VOLTS_TAKEN_FOR_MV:
            raise BadInputError("no cell ever reaches 10 mV; check the unit in the cell columns' names")
    except BadInputError as error:
        raise BadInputError(f"{path}: {error}") from None
    return Stimulus(rows, {column.name: column.title for column in known}, ignored)


def with_fields(inputs: Inputs, pairs: list[str], shunt_mohm: float) -> Inputs:
    """`inputs` after a row that is given as COLUMN=VALUE pairs."""
    titles, texts = ([pair.partition("=")[side].strip() for pair in pairs] for side in (0, 2))
    known, ignored = columns.identify(["time_s", *titles])
    if ignored or not all(titles + texts):
        raise BadInputError(f"an input is a stimulus column and its value, such as cell2_v=4.4; not {pairs}")
    values = _values(["0", *texts], known, len(pairs) + 1, first=False)
    del values["time_us"]
    return _changed(inputs, values, shunt_mohm)


def _changed(inputs: Inputs, values: dict[str, Any], shunt_mohm: float) -> Inputs:
    if "current_a" in values:
        values["sense_mv"] = values.pop("current_a") * shunt_mohm
    return inputs.changed(**values)


def _rows(source: table.Table, known: list[Column], cells: int, shunt_mohm: float) -> Iterator[Row]:
    lines = list(source.rows)
    _check_commas(lines, known)
    inputs = Inputs((0.0,) * cells)
    start_us: float | None = None
    time_us = -math.inf
    for line, fields in lines:
        try:
            values = _values(fields, known, len(source.header), first=start_us is None)
            previous_us, time_us = time_us, values.pop("time_us", time_us)
            start_us = time_us if start_us is None else start_us
            if time_us < previous_us:
                raise BadInputError("the time goes back; put the rows in order")
            if not time_us - start_us <= _LONGEST_RUN_US:
                raise BadInputError("the time is over ten years after the first row; check its unit")
            inputs = _changed(inputs, values, shunt_mohm)
        except BadInputError as error:
            raise BadInputError(f"line {line}: {error}") from None
        yield Row(round(time_us - start_us), inputs)


def _values(fields: list[str], known: list[Column], width: int, *, first: bool) -> dict[str, Any]:
    """The row's values by input name. An empty field has none, which keeps the one above."""
    # A missing comma would shift the values after it. A lone time is safe, and a handy last row.
    if any(fields[width:]) or 1 < len(fields) <= known[-1].index:
        raise BadInputError(f"there are {len(fields)} fields under a header of {width}; check the separators")
    values = {}
    for column in known:
        text = fields[column.index] if column.index < len(fields) else ""
        if text:
            try:
                values[column.name] = column.parse(text)
            except BadInputError as error:
                hint = (
                    "; a comment needs a space after its #" if text[0] == "#" and not text.isupper() else ""
                )
                raise BadInputError(f"{text[:40]!r} under {column.title} {error}{hint}") from None
        elif first and column.name.startswith(("time", "cell")):
            raise BadInputError(f"the first row needs a value under {column.title}")
    return values


def _check_commas(lines: list[tuple[int, list[str]]], known: list[Column]) -> None:
    """A comma is a decimal mark, unless nothing in the file tells `3,500` from three and a half thousand."""
    indices = {column.index for column in known}
    marked = [
        (line, text)
        for line, fields in lines
        for at, text in enumerate(fields)
        if at in indices and "," in text
    ]
    if marked and all(_THOUSANDS.fullmatch(text) for _, text in marked):
        line, text = marked[0]
        raise BadInputError(
            f"line {line}: {text!r} could be {text.replace(',', '.')} or {text.replace(',', '')}; write it so"
        )
