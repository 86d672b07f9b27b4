"""The target `host`: the firmware on CPython, in virtual time."""

from array import array

from cellguard import engine
from cellguard.settings import Settings
from cellguard.virtual import VirtualProtector
from cellguard_tools import boards
from cellguard_tools.boards import Board, own_code
from cellguard_tools.inputs import Inputs
from cellguard_tools.targets.virtual import Sampled, VirtualTarget

_MOST_REMEMBERED = 64


class _RememberingProtector(VirtualProtector):
    """Balancing goes through the same few steps five times a second, for hours.

    A step depends only on the table and the time elapsed, so each of those is worked out once.
    """

    def __init__(self, settings: Settings, board: Board | None, noisy: bool, **timing: int) -> None:
        super().__init__(settings, board, noisy=noisy, **timing)
        self._known: dict[bytes, array[int]] = {}
        self._engine_step, self._step = self._step, self._remembered_step

    def _remembered_step(self) -> None:
        table = self.table
        if not table[engine.PHASE_CELLS]:
            self._engine_step()
            return
        now_us = table[engine.NOW_US]
        table[engine.NOW_US] = (now_us - table[engine.LAST_US]) & engine.CLOCK_MASK
        table[engine.LAST_US] = 0
        before = table.tobytes()
        if after := self._known.get(before):
            table[:] = after
        else:
            self._engine_step()
            if len(self._known) == _MOST_REMEMBERED:
                self._known.clear()
            self._known[before] = table[:]
        table[engine.NOW_US] = table[engine.LAST_US] = now_us


class HostTarget(VirtualTarget):
    def __init__(
        self,
        settings: Settings,
        board: Board | None,
        inputs: Inputs,
        cell_gain: float = 1,
        seed: int | None = None,
        **timing: int,
    ) -> None:
        """`timing` goes to `VirtualProtector`."""
        with own_code.importable(board):
            self.protector = _RememberingProtector(
                settings, boards.for_firmware(board) if board else None, seed is not None, **timing
            )
        super().__init__(settings, board, inputs, cell_gain, seed)

    def _load(self, analog: list[int], controls: list[int]) -> None:
        self.protector.load(analog, controls)

    def _sample(self, codes: list[int], outcome: int, reply: list[int]) -> Sampled:
        return self.protector.sample(codes, outcome, reply)

    def _run_protector(self, until_us: int) -> tuple[int, int, int] | None:
        if not self.protector.run(until_us):
            return None
        return self.protector.now_us, *self.protector.outputs()
