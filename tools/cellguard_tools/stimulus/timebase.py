"""From the time column's values to microseconds since the first row."""

import math

import numpy as np
from numpy.typing import NDArray

from cellguard_tools.errors import BadInputError
from cellguard_tools.stimulus import fields
from cellguard_tools.stimulus.gather import Floats, Gathered
from cellguard_tools.stimulus.layout import Column
from cellguard_tools.stimulus.wishes import Wishes

_LONGEST_RUN_S = 10 * 366 * 86_400
_DAY_S, _HOUR_S = 86_400, 3600
_EPOCH_IN_MS = 1e11
_SPREADSHEET_DAYS = (30_000, 60_000)


def filled(values: Floats, above: float) -> Floats:
    """Each NaN takes the value above it."""
    known = ~np.isnan(values)
    if known.all():
        return values
    source = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(source < 0, above, values[source])


class Timebase:
    """Takes the batches in order."""

    def __init__(self, column: Column, gathered: Gathered, wishes: Wishes) -> None:
        self._column, self._form = column, gathered.time_form
        self._size_s = fields.in_base_unit(1, column) if self._form == "number" else 1
        self.order = self._date_order(gathered, wishes)
        self._start = self._above = math.nan
        self._latest, self._midnights = -math.inf, 0
        self._was_back = False
        self.skipped, self.first_skipped_line = 0, 0
        self._back_line = 0

    @property
    def described(self) -> str:
        if self._form == "number":
            return f"in {self._column.unit or 's (assumed)'}"
        return (
            "as dates"
            if self._form == "date"
            else "as a clock" + " that passes midnight" * bool(self._midnights)
        )

    def elapsed_us(
        self, times: Floats, lines: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """And which rows to keep."""
        values = filled(times[:, self.order], self._above)
        if math.isnan(self._start):
            self._begin(float(values[0]), int(lines[0]), values)
        before, self._above = np.append(self._above, values[:-1]), values[-1]
        if self._form == "clock":
            crossings = np.cumsum((before >= _DAY_S - _HOUR_S) & (before < _DAY_S) & (values < _HOUR_S))
            values = values + (self._midnights + crossings) * _DAY_S
            self._midnights += int(crossings[-1])

        latest = np.maximum.accumulate(np.append(self._latest, values))
        back, self._latest = values < latest[:-1], latest[-1]
        if (stays := back & np.append(self._was_back, back[:-1])).any():
            line = np.append(self._back_line, lines)[stays.argmax()]
            raise BadInputError(
                f"line {line}: the time goes back, and stays back; put the rows in order, split the file "
                "there, or choose another column with --map time_s=COLUMN"
            )
        self._was_back, self._back_line = back[-1], lines[-1]
        if back.any():
            self.skipped += int(back.sum())
            self.first_skipped_line = self.first_skipped_line or int(lines[back.argmax()])
        elapsed_s = np.where(back, 0, values - self._start) * self._size_s
        if (far := ~(elapsed_s <= _LONGEST_RUN_S)).any():
            raise BadInputError(
                f"line {lines[far.argmax()]}: the time is over ten years after the first row; "
                f"check its unit, which {self._column.option('time_ms')} would set"
            )
        return np.rint(elapsed_s * 1e6).astype(np.int64), ~back

    def _begin(self, first: float, line: int, values: Floats) -> None:
        column = self._column
        if math.isnan(first):
            raise BadInputError(f"line {line}: the first row needs a value under {column}")
        if self._form == "number" and not column.unit:
            in_days = (
                _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]
                and 0 < values[-1] - first < len(values) / 100
            )
            if first > _EPOCH_IN_MS or (in_days and column.rank):
                guess = "time_ms" if first > _EPOCH_IN_MS else "time_d"
                raise BadInputError(
                    f"line {line}: {column} does not look like seconds; give its unit, "
                    f"as in {column.option(guess)}"
                )
        self._start = first

    def _date_order(self, gathered: Gathered, wishes: Wishes) -> int:
        """0 for the month first. It matters only if both are possible and the days differ."""
        if self._form != "date":
            return 0
        impossible, shift, parting_line = [0, 0], None, 0
        for batch in gathered.batches:
            for order in (0, 1):
                if not impossible[order] and (wrong := np.isinf(batch.times[:, order])).any():
                    impossible[order] = batch.lines[wrong.argmax()]
            if not any(impossible) and (known := ~np.isnan(batch.times[:, 0])).any():
                shifts = np.rint(batch.times[known, 1] - batch.times[known, 0])
                shift = shifts[0] if shift is None else shift
                if not parting_line and (shifts != shift).any():
                    parting_line = batch.lines[known][(shifts != shift).argmax()]
        order = int(bool(impossible[0]) if wishes.day_first is None else wishes.day_first)
        if impossible[order]:
            raise BadInputError(
                f"line {impossible[order]}: its date cannot have the {('month', 'day')[order]} first"
            )
        if wishes.day_first is None and parting_line and not any(impossible):
            raise BadInputError(
                f"line {parting_line}: the dates under {self._column} can be read both ways; "
                "add --day-first or --month-first"
            )
        return order
