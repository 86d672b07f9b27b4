"""Plays timed inputs into a target."""

from collections.abc import Callable, Iterator, Sequence

from cellguard_tools import events
from cellguard_tools.events import Event
from cellguard_tools.inputs import Row
from cellguard_tools.targets import Target


def play(
    target: Target, rows: Sequence[Row], on_progress: Callable[[int], None] = lambda t_us: None
) -> Iterator[Event]:
    """The state at time zero, then every change. `target` has just started with the first row."""
    return events.changes(target.play(rows, on_progress))
