"""`--plot` and `--vcd`, for `run` and `simulate`."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from cellguard.settings import Settings
from cellguard_tools import destinations
from cellguard_tools.events import Event
from cellguard_tools.inputs import Row
from cellguard_tools.trace import Note, Trace


class Pictures:
    """Checks the file names now, and keeps the run only if one was given."""

    def __init__(self, plot: Path | None, vcd: Path | None) -> None:
        destinations.check(plot, "--plot", (".png", ".svg"))
        destinations.check(vcd, "--vcd", (".vcd",))
        self._plot, self._vcd = plot, vcd
        self.wanted = bool(plot or vcd)
        self._events: list[Event] = []

    def keeping(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if self.wanted:
                self._events.append(event)
            yield event

    def write(self, title: str, settings: Settings, rows: Sequence[Row], notes: Sequence[Note] = ()) -> None:
        trace = Trace(title, settings, rows, self._events, notes)
        if self._vcd:
            from cellguard_tools import waveform

            with destinations.writing(self._vcd) as temporary:
                waveform.write(trace, temporary)
        if self._plot:
            from cellguard_tools import plot  # matplotlib takes a while to load

            with destinations.writing(self._plot) as temporary:
                plot.write(trace, temporary)
