"""The target `host`: the firmware on CPython, in virtual time."""

from cellguard.settings import Settings
from cellguard.virtual import VirtualProtector
from cellguard_tools.boards import Board
from cellguard_tools.inputs import Inputs
from cellguard_tools.targets.virtual import VirtualTarget


class HostTarget(VirtualTarget):
    def __init__(
        self, settings: Settings, board: Board | None, inputs: Inputs, cell_gain: float = 1, **timing: int
    ) -> None:
        """`timing` goes to `VirtualProtector`."""
        self.protector = VirtualProtector(settings, board, **timing)
        super().__init__(settings, board, inputs, cell_gain)

    def _load(self, analog: list[int], controls: list[int]) -> None:
        self.protector.load(analog, controls)

    def _run_protector(self, until_us: int) -> tuple[int, int, int] | None:
        if not self.protector.run(until_us):
            return None
        return self.protector.now_us, *self.protector.outputs()
