"""The boards with a monitor chip, in each arrangement that their drivers have."""

import functools
import tempfile
from pathlib import Path

from support.steps import MS, Bench

_FOLDER = tempfile.TemporaryDirectory()


@functools.cache
def variant(base, **monitor):
    """The path of a board that differs from `base` under [monitor]."""
    path = Path(_FOLDER.name, "-".join([base, *map(str, monitor.values())]).replace('"', "") + ".toml")
    most = "max_cells = 10\n" if monitor.get("chip") == '"BQ76942"' else ""
    lines = "".join(f"{key} = {value}\n" for key, value in monitor.items())
    path.write_text(f'based_on = "{base}"\n{most}[monitor]\n{lines}')
    return str(path)


LTC, BQ = "pico-ltc6811", "pico-bq769x2"
ARRANGEMENTS = {
    "one LTC6811": lambda: (LTC, 10),
    "LTC6811, 3 cells": lambda: (LTC, 3),
    "two LTC6811": lambda: (LTC, 19),
    "BQ76942": lambda: (BQ, 7),
    "BQ76952": lambda: (BQ, 16),
    "BQ76942, no CRC": lambda: (variant(BQ, crc="false"), 10),
    "BQ76952, no CRC, 3 cells": lambda: (variant(BQ, crc="false", chip='"BQ76952"'), 3),
}


class OnAChip(Bench):
    def __init__(self, arrangement, **more):
        board, self.cells = ARRANGEMENTS[arrangement]()
        super().__init__("HM8256-AAA", self.cells, board=board, **more)
        self.chip = self.target.circuit.chip
        self.limit_us = 100 * MS if "LTC" in arrangement else 300 * MS

    @property
    def readings_v(self):
        return [uv / 1e6 for uv in self.target.protector.table[: self.cells]]

    def raw(self):
        return self.target.protector.monitor.raw()

    def time_to(self, happened, limit_us, **changes):
        """Until the first event for which that is true."""
        start_us = self.target.now_us
        self.target.set(**changes)
        while event := self.target.next_event(start_us + limit_us):
            if happened(event):
                return event.t_us - start_us
        raise AssertionError(f"not within {limit_us} µs: {self.outputs}, {self.raw()}")
