"""A protector on the bench: step an input, and time what follows to the microsecond."""

from cellguard_tools import Inputs, open_target
from support import datasheets

MS = 1000
SECOND = 1_000_000
MV = 0.001
REST_V = 3.4  # healthy for every variant


class Bench:
    """VM is held at 0 V unless a step moves it, so that nothing releases by accident."""

    def __init__(self, part, cells=None, start=None, board=None, seed=None, **settings):
        count = cells or {"HM8250": 10, "FH8254": 4, "HM8256": 5}[part[:6]]
        inputs = Inputs((REST_V,) * count, vm_v=0).changed(**(start or {}))
        self.target = open_target(part, settings=settings, inputs=inputs, board=board, noise_seed=seed)
        self._turns_off = datasheets.turns_off(part)

    @property
    def outputs(self):
        return self.target.outputs

    def wait(self, duration_us, **changes):
        self.target.set(**changes)
        return self.target.advance(duration_us)

    def trips(self, fault, after_us, **changes):
        self._changes(after_us, {*self.outputs.faults, fault}, changes)

    def releases(self, fault, after_us, **changes):
        assert fault in self.outputs.faults
        self._changes(after_us, set(self.outputs.faults) - {fault}, changes)

    def stays(self, for_us=30 * SECOND, **changes):
        """No fault trips or releases, and neither FET moves."""
        before = self.outputs
        for event in self.wait(for_us, **changes):
            assert (event.faults, event.co, event.do) == (before.faults, before.co, before.do)

    def _changes(self, after_us, expected, changes):
        before = self.outputs.faults
        assert set(before) != expected
        assert all(event.faults == before for event in self.wait(after_us - 1, **changes))
        self.wait(1)
        assert set(self.outputs.faults) == expected
        off = set().union(*(self._turns_off[fault] for fault in expected))
        assert (self.outputs.co, self.outputs.do) == ("co" not in off, "do" not in off)
