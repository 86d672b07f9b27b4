"""Plays timed inputs into a target."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from cellguard_tools import events
from cellguard_tools.events import Event
from cellguard_tools.inputs import Inputs
from cellguard_tools.targets import Target

_PROGRESS_STEPS = 200


class Row(NamedTuple):
    """`inputs` hold from `t_us` until the next row."""

    t_us: int
    inputs: Inputs


def play(
    target: Target, rows: Sequence[Row], on_progress: Callable[[int], None] = lambda t_us: None
) -> Iterator[Event]:
    """The state at time zero, then every change. `target` has just started with the first row."""
    return events.changes(_events(target, rows, on_progress))


def _events(target: Target, rows: Sequence[Row], on_progress: Callable[[int], None]) -> Iterator[Event]:
    yield target.outputs
    slice_us = max(rows[-1].t_us // _PROGRESS_STEPS, 10_000)
    for row in rows[1:]:
        while target.now_us < row.t_us:  # so a row that the next replaces at once has no effect
            yield from target.advance(min(row.t_us - target.now_us, slice_us))
            on_progress(target.now_us)
        target.apply(row.inputs)
    yield from target.advance(0)
