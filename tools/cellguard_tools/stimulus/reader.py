"""Reads a stimulus file or a log. The whole file is checked before any of it is used."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellguard import engine
from cellguard_tools import inputs
from cellguard_tools.errors import BadInputError
from cellguard_tools.stimulus import cells as cell_columns
from cellguard_tools.stimulus import fields, layout, names, source
from cellguard_tools.stimulus.gather import Batch, Floats, Gathered, gather
from cellguard_tools.stimulus.layout import Column
from cellguard_tools.stimulus.recording import Recording, Signals
from cellguard_tools.stimulus.sign import Response
from cellguard_tools.stimulus.table import Table, find
from cellguard_tools.stimulus.timebase import Timebase, filled
from cellguard_tools.stimulus.wishes import Wishes

_ROOM_C = 25
_NO_PACK_C = 150  # a column that is always above this is in another unit
_MOST_NAMED = 8
_IF_EMPTY = {"current": 0, "sense": 0, "openwire": 0, "ctlc": 1, "ctld": 1, "doin": 1}


def read(path: Path, wishes: Wishes, on_progress: Callable[[float], None] = lambda done: None) -> Recording:
    layout.parse_maps(wishes.maps)  # its errors are not the file's
    name = "standard input" if str(path) == source.STANDARD_INPUT else str(path)
    try:
        with source.opened(path, on_progress) as content, np.errstate(all="ignore"):
            table = find(content, wishes)
            return _Reader(name, table, gather(table, wishes), wishes).recording()
    except BadInputError as error:
        raise BadInputError(f"{name}: {error}") from None


class _Reader:
    def __init__(self, name: str, table: Table, gathered: Gathered, wishes: Wishes) -> None:
        self._table, self._layout, self._gathered, self._wishes = table, table.layout, gathered, wishes
        self._cells = cell_columns.choose(table.layout.of("cell"), gathered.ranges, wishes)
        self._time = Timebase(table.layout.columns[0], gathered, wishes)
        self._temps = self._layout.of("temp")
        if len(self._temps) > 1 and self._temps[0].number is None:  # a spare input is empty or 0
            self._temps = [
                column for column in self._temps if gathered.ranges[column.index].is_live
            ] or self._temps[:1]
        self._others = self._layout.of("current", "vm", "chse", "openwire", *names.LEVELS)
        self._above = {
            column.index: _IF_EMPTY.get(column.quantity, math.nan) for column in self._layout.columns
        }
        self._response, self._late_start = Response(), 0
        count = None if self._cells.lone else len(self._cells.columns)
        self._recording = Recording(name, count, is_log=not self._layout.own)

    def recording(self) -> Recording:
        self._check_units()
        for batch in self._gathered.batches:
            if signals := self._signals(batch):
                self._recording.add(signals)
        if not self._recording.row_count:
            raise BadInputError("no row has a value for every cell")
        self._describe()
        self._warn()
        return self._recording

    def _check_units(self) -> None:
        for column in self._layout.of("current"):
            if not column.unit and self._cells.unit_is_assumed and self._cells.columns[0].unit == "mv":
                raise BadInputError(
                    f"the cells are in mV, so {column} could be in A or mA; "
                    f"add {column.option('current_a')} or _ma"
                )
        for column in self._temps:
            if not column.unit and _NO_PACK_C < self._gathered.ranges[column.index].low < math.inf:
                raise BadInputError(
                    f"{column} is not in °C; add {column.option('temp_k')}, or --map temp_c=none"
                )

    def _signals(self, batch: Batch) -> Signals | None:
        values = {}
        for column in [*self._cells.columns, *self._temps, *self._others]:
            each = filled(batch.values[column.index], self._above[column.index])
            self._above[column.index], values[column.index] = each[-1], fields.in_base_unit(each, column)
        cells_v = (
            np.column_stack([values[column.index] for column in self._cells.columns]) / self._cells.shared_by
        )

        unknown = np.isnan(cells_v)
        start = int(unknown.any(axis=1).sum())  # only leading rows can be without a value
        if start and self._layout.own:
            raise BadInputError(
                f"line {batch.lines[0]}: "
                f"the first row needs a value under {self._cells.columns[unknown[0].argmax()]}"
            )
        self._late_start += start
        if start == len(cells_v):
            return None
        t_us, keep = self._time.elapsed_us(batch.times[start:], batch.lines[start:])
        rows = np.arange(start, len(cells_v))[keep]
        if not len(rows):
            return None

        lines, signals = batch.lines[rows], {"t_us": t_us[keep], "cells_v": cells_v[rows]}
        for column, each in zip(self._cells.columns, signals["cells_v"].T, strict=True):
            cure = (
                f"if it is in mV, add {self._cells.option(column, 'mv')}"
                if column.unit == "v"
                else "check it"
            )
            _check(column, each, lines, inputs.CELL_RANGE_V, "V a cell", cure)
        for column in self._temps:
            each = values[column.index][rows]
            cure = "check its unit, or choose another sensor with --map temp_c=COLUMN"
            _check(
                column, each[each != fields.OPEN], lines[each != fields.OPEN], inputs.TEMP_RANGE_C, "°C", cure
            )
        signals |= self._temperatures([values[column.index][rows] for column in self._temps])
        for column in self._others:
            signals |= self._other(column, values[column.index][rows], lines, signals["cells_v"])
        return signals

    def _temperatures(self, sensors_c: list[Floats]) -> Signals:
        if not sensors_c:
            return {}
        if self._temps[0].number is not None:
            pins = zip(self._temps, sensors_c, strict=True)
            return {
                f"temp{column.number}_c": np.where(np.isnan(each), _ROOM_C, each) for column, each in pins
            }
        hottest, coldest = np.fmax.reduce(sensors_c), np.fmin.reduce(sensors_c)
        worst = np.where(
            np.isnan(hottest), _ROOM_C, np.where(hottest + coldest >= 2 * _ROOM_C, hottest, coldest)
        )
        return {"temp0_c": worst, "temp1_c": worst}

    def _other(self, column: Column, values: Floats, lines: NDArray[np.int64], cells_v: Floats) -> Signals:
        quantity, shunt_mohm = column.quantity, self._wishes.shunt_mohm
        if quantity in ("current", "sense"):
            values = values * (-1 if self._wishes.charge_positive else 1) + 0.0
            sense_mv = values * (shunt_mohm if quantity == "current" else 1000)
            cure = (
                f"set the shunt with --set shunt_mohm=, or if it is in mA, add {column.option('current_ma')}"
            )
            _check(
                column,
                sense_mv,
                lines,
                inputs.SENSE_RANGE_MV,
                "mV on the shunt",
                cure if quantity == "current" else "check its unit",
            )
            self._response.add(values, cells_v.mean(axis=1))
            return {"current_a": values} if quantity == "current" else {"sense_mv": sense_mv}
        if quantity in ("vm", "chse"):
            _check(column, values, lines, inputs.TERMINAL_RANGE_V, "V", "check its unit")
            return {f"{quantity}_v": values}
        if quantity == "openwire":
            most = (
                self._recording.cells
                or self._wishes.cells
                or max(self._wishes.cell_counts, default=engine.MAX_CELLS)
            )
            if (beyond := values > most).any():
                raise BadInputError(
                    f"line {lines[beyond.argmax()]}: there is no tap {values[beyond][0]:g} to open"
                )
            return {"open_taps": values}
        return {quantity: values}

    def _describe(self) -> None:
        recording, table, cells = self._recording, self._table, self._cells
        for column in self._temps + self._others:
            if column.quantity in ("chse", *names.LEVELS) or (column.quantity == "temp" and column.own):
                recording.titles[
                    f"temp{column.number or 0}" if column.quantity == "temp" else column.quantity
                ] = column.title
        if not recording.is_log and not cells.unused:
            return
        where = f"under a header on line {table.header_line}" if table.header_line else "with no header"
        footer = (
            f", above a footer from line {self._gathered.footer_line}" if self._gathered.footer_line else ""
        )
        dated = self._layout.date if self._gathered.time_form == "date" else None
        time = f"{dated} and {self._layout.columns[0]}" if dated else self._layout.columns[0]
        unit = _unit(cells.columns[0], "V") + " (by its values)" * cells.unit_is_assumed
        which = f"{cells.columns[0]} to {cells.columns[-1]}, {len(cells.columns)} cells"
        if cells.lone:
            which = f"{cells.columns[0]} " + (
                f"shared by {cells.shared_by} cells" if cells.shared_by > 1 else "for every cell"
            )
        notes = [
            f"{table.form}; {recording.row_count} rows {where}{footer}",
            f"time: {time}, {self._time.described}",
            f"cells: {which}, in {unit}"
            + (f"; empty or 0 throughout, so unused: {_some(cells.unused)}" if cells.unused else ""),
            "current: none found, so 0",
            "temperature: none found, so 25 °C",
        ]
        for column in self._layout.of("current"):
            way = "charging" if self._wishes.charge_positive else "discharging"
            notes[3] = f"current: {column}, in {_unit(column, 'A')}, positive when {way}"
        if self._temps:
            several = len(self._temps) > 1 and self._temps[0].number is None
            rule = "; at each row, the one furthest from 25 °C" * several
            notes[4] = f"temperature: {_some(self._temps)}, in {_unit(self._temps[0], '°C')}{rule}"
        if self._layout.ignored and recording.is_log:
            notes.append(f"not used: {_some(self._layout.ignored)}")
        recording.notes = notes

    def _warn(self) -> None:
        warnings, time, is_log = self._recording.warnings, self._time, self._recording.is_log
        if self._layout.ignored and not is_log:
            warnings.append(f"ignoring unknown columns: {_some(self._layout.ignored)}")
        if self._gathered.footer_line and not is_log:
            warnings.append(f"ignoring the text from line {self._gathered.footer_line} on")
        if self._cells.warning:
            warnings.append(self._cells.warning)
        if self._late_start:
            warnings.append(
                f"skipped the first {_rows(self._late_start)}, before every cell had a value; "
                "time zero is the next"
            )
        if time.skipped:
            warnings.append(
                f"skipped {_rows(time.skipped)} whose time jumps back, "
                f"the first on line {time.first_skipped_line}"
            )
        if self._gathered.cut_line:
            warnings.append(f"skipped line {self._gathered.cut_line}, the last, which is cut short")
        if self._response.is_reversed(by_drift=is_log):
            cure = "leave out" if self._wishes.charge_positive else "add"
            warnings.append(
                "the cells rise with what is taken for a discharge, "
                "so the current's sign is the other way round; "
                f"{cure} --charge-positive"
            )


def _check(
    column: Column, values: Floats, lines: NDArray[np.int64], span: tuple[float, float], unit: str, cure: str
) -> None:
    if (outside := (values < span[0]) | (values > span[1])).any():
        row = outside.argmax()
        raise BadInputError(
            f"line {lines[row]}: {column} gives {values[row]:g} {unit}, outside {span[0]:g} to {span[1]:g}; "
            f"{cure}"
        )


def _unit(column: Column, usual: str) -> str:
    spelled = {"c": "°C", "f": "°F"}.get(column.unit) or column.unit[:-1] + column.unit[-1:].upper()
    return spelled or f"{usual} (assumed)"


def _some(things: list[Column] | list[str]) -> str:
    more = f" and {len(things) - _MOST_NAMED} more" if len(things) > _MOST_NAMED else ""
    return ", ".join(str(thing)[:62] for thing in things[:_MOST_NAMED]) + more


def _rows(count: int) -> str:
    return f"{count} row" + "s" * (count != 1)
