"""Runs scenarios that are written as Python values."""

import json
import tempfile
from pathlib import Path

from cellguard_tools.simulate import loop, reader
from cellguard_tools.targets import Rig

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
FLAT_CURVE = [[0, 3.6], [100, 3.6]]
IDEAL_CELLS = {"ocv": FLAT_CURVE, "rc_mohm": 0}  # 3.6 V behind 20 mΩ


def toml(part, steps, pack=None, cells=None, settings=None):
    def keys(table):
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())

    text = keys({"part": part} | ({"cells": cells} if cells else {}))
    text += f"[settings]\n{keys(settings or {})}[pack]\n{keys(pack or {})}"
    return text + "".join(f"[[step]]\n{keys(step)}" for step in steps)


class Run:
    def __init__(self, path, rig=None):
        self.rows = []
        scenario = reader.read(path)
        self.shunt_mohm = scenario.settings.shunt_mohm
        self.events = list(loop.simulate(scenario, rig or Rig(), self.rows.append))

    def pins(self, t_s):
        return [row.inputs for row in self.rows if row.t_us <= t_s * 1e6][-1]

    def current_a(self, t_s):
        return self.pins(t_s).sense_mv / self.shunt_mohm

    def outputs(self, t_s):
        return [event for event in self.events if event.t_us <= t_s * 1e6][-1]

    @property
    def story(self):
        """The time in seconds, CO, DO and the faults, at each change of any of the three."""
        told = []
        for event in self.events:
            state = (event.co, event.do, *event.faults)
            if not told or told[-1][1:] != state:
                told.append((event.t_us / 1e6, *state))
        return told


def simulate(part, *steps, pack=None, cells=None, settings=None, rig=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.toml")
        path.write_text(toml(part, steps, pack, cells, settings))
        return Run(path, rig)
