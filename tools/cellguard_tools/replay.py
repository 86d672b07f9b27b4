"""Plays a long recording into an exact front end, passing over the rows that change no comparison.

A row matters only if some signal crosses a level that the part compares it with. The result is the
same as that of playing every row, which a test holds it to.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cellguard import engine
from cellguard.conditions import CHSE, SENSE, TEMP0, TEMP1, VM, Above, Both, Condition, Either, Not, groups
from cellguard.settings import Settings
from cellguard_tools import events
from cellguard_tools.events import Event
from cellguard_tools.models import terminals
from cellguard_tools.stimulus.recording import Rows, Signals
from cellguard_tools.targets import Target

_HAIR = (
    3  # of the engine's least steps: so near a level, rounding decides, and only an equal value is the same
)
_TERMINAL_LIMIT_V = 40


def play(
    target: Target, settings: Settings, rows: Rows, on_progress: Callable[[int], None]
) -> Iterator[Event]:
    """The state at time zero, then every change. `target` has just started with the first row."""
    return events.changes(_play(target, _Levels(settings), rows, on_progress))


def _play(
    target: Target, levels: "_Levels", rows: Rows, on_progress: Callable[[int], None]
) -> Iterator[Event]:
    yield target.outputs
    last: Signals = {}
    for batch in rows.batches():
        # It starts with the row that holds at its beginning.
        signals = (
            {name: np.concatenate([last[name], array]) for name, array in batch.items()} if last else batch
        )
        last = {name: array[-1:] for name, array in signals.items()}
        times_us, index = signals["t_us"], 0
        crossings = {calm: levels.crossings(signals, calm) for calm in (True, False)}
        while index < len(times_us) - 1:
            outputs = target.outputs
            coming = crossings[outputs.co and outputs.do and not outputs.vm_pull]
            following = int(coming[coming.searchsorted(index, "right")])
            # A row that the next replaces at once has no effect.
            while target.now_us < times_us[following] or (
                target.now_us == times_us[following] > times_us[index]
            ):
                if (event := target.next_event(int(times_us[following]))) is None:
                    break
                yield event
                if not event.same_power_path(
                    outputs
                ):  # other levels matter now, for the row that really holds
                    following = max(index, int(times_us.searchsorted(event.t_us)) - 1)
                    break
            index = following
            target.apply(rows.row(signals, index).inputs)
        on_progress(int(times_us[-1]))
    yield from target.advance(0)


class _Levels:
    def __init__(self, settings: Settings) -> None:
        behaviour = settings.behaviour
        conditions = [trip.when for latch in behaviour.latches for trip in latch.trips]
        conditions += [latch.release.when for latch in behaviour.latches]
        tests = [test for condition in conditions for test in _tests(condition)]

        def of(*slots: int, zero: int = 0) -> list[float]:
            return [test.level - zero for test in tests if test.slot in slots]

        cells_uv: list[float] = [test.level for test in tests if test.on_cells]
        if behaviour.balancing:
            cells_uv.append(behaviour.balancing.level_mv * 1000)
        slaves_uv = [volts * 1e6 for volts in (terminals.LOAD_V, terminals.CHARGER_V)]
        self._cells = _edges(cells_uv)
        self._sense = _edges(of(SENSE.slot, zero=SENSE.zero))
        self._terminals = _edges(of(VM.slot, CHSE.slot, zero=VM.zero) + slaves_uv)
        self._temps = _edges([0, *of(TEMP0.slot, TEMP1.slot)])
        self._cell_count = settings.cells
        self._master_cells = (behaviour.groups or groups(settings.cells, settings.cells))[0].last
        self._has_vdd = bool(behaviour.tripped_mv)

    def crossings(self, signals: Signals, calm: bool) -> Any:
        """The rows that differ from the one before, and the last. `calm` is both FETs on and no VM pull."""
        cells_v, sense_v = signals["cells_v"], signals["sense_mv"] / 1000
        moved = _crosses(np.maximum(cells_v, 0) * 1e6, self._cells).any(axis=1) | _crosses(
            sense_v * 1e6, self._sense
        )
        for name in signals.keys() & {"temp0_c", "temp1_c"}:
            moved |= _crosses(np.maximum(signals[name] * 100 + TEMP0.zero, 0), self._temps)
        for name in signals.keys() & {"open_taps", "ctlc", "ctld", "doin", "bali"}:
            moved |= np.diff(np.nan_to_num(signals[name], nan=-1)) != 0

        cells_v = np.broadcast_to(cells_v, (len(cells_v), self._cell_count))
        pack_v, vdd_v = cells_v.sum(axis=1), np.maximum(cells_v[:, : self._master_cells], 0).sum(axis=1)
        terminals_v = [sense_v]
        if not calm:
            moved |= np.diff(np.sign(sense_v)) != 0
            terminals_v += [sense_v + terminals.BODY_DIODE_V, sense_v - terminals.BODY_DIODE_V, pack_v]
        terminals_v += [0 * pack_v, 0 * pack_v - terminals.CHARGER_EXCESS_V] if self._has_vdd else []
        for name in signals.keys() & {"vm_v", "chse_v"}:
            moved |= np.diff(np.isnan(signals[name]))
            terminals_v.append(np.nan_to_num(signals[name]))
        for volts in terminals_v:
            moved |= _crosses(volts * 1e6, self._terminals)
            if self._has_vdd:
                held_v = np.clip(volts, -_TERMINAL_LIMIT_V, _TERMINAL_LIMIT_V)
                for margin_v in (
                    10 * held_v - vdd_v,
                    5 * held_v - vdd_v,
                    volts - pack_v + terminals.CHSE_HIGH_BELOW_VDD_V,
                ):
                    near = np.abs(margin_v) < 1e-6 * (engine.MAX_CELLS + 10 * _HAIR)
                    moved |= np.diff(margin_v > 0) | near[1:] | near[:-1]
        return np.append(np.flatnonzero(moved) + 1, len(pack_v) - 1)


def _tests(condition: Condition) -> Iterator[Above]:
    if isinstance(condition, Both | Either):
        yield from _tests(condition.first)
        yield from _tests(condition.second)
    elif isinstance(condition, Not):
        yield from _tests(condition.inner)
    elif isinstance(condition, Above):
        yield condition


def _edges(levels: list[float]) -> tuple[Any, Any]:
    return np.sort(levels) - _HAIR, np.sort(levels) + _HAIR


def _crosses(values: Any, edges: tuple[Any, Any]) -> Any:
    """Between each row and the next."""
    begun, passed = edges[0].searchsorted(values), edges[1].searchsorted(values)
    near = begun != passed
    return (np.diff(begun, axis=0) != 0) | (near[1:] | near[:-1]) & (np.diff(values, axis=0) != 0)
