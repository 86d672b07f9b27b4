"""What the two virtual-time targets share: the front end's model, and reading the engine's words."""

from abc import abstractmethod

from cellguard.adc import AdcFrontEnd
from cellguard.settings import Settings
from cellguard_tools import events
from cellguard_tools.boards import Board
from cellguard_tools.events import Event
from cellguard_tools.inputs import Inputs
from cellguard_tools.models import ideal, terminals
from cellguard_tools.models.pico_adc import PicoAdcModel
from cellguard_tools.targets.base import Target


class VirtualTarget(Target):
    """A subclass has its `cellguard.virtual.VirtualProtector` ready before it calls `__init__`."""

    def __init__(self, settings: Settings, board: Board | None, inputs: Inputs, cell_gain: float) -> None:
        super().__init__(settings, inputs, cell_gain)
        self._model = PicoAdcModel(board, settings.part.ntc) if board else None
        self._bleeders_move_taps = board is not None
        self._channels = AdcFrontEnd(board, settings).channels if board else []
        self.apply(inputs)
        self.advance(0)

    def _drive(self, pins: Inputs) -> None:
        if self._model:
            self._model.apply(pins, self._outputs.balance)
            analog = [self._model.code(*channel) for channel in self._channels]
        else:
            analog = ideal.readings(pins)
        self._load(analog, [int(level) for level in terminals.logic_levels(pins).values()])

    def _run(self, until_us: int) -> Event | None:
        change = self._run_protector(until_us)
        return None if change is None else events.decode(*change, self._settings.behaviour.effects)

    @abstractmethod
    def _load(self, analog: list[int], controls: list[int]) -> None: ...

    @abstractmethod
    def _run_protector(self, until_us: int) -> tuple[int, int, int] | None:
        """The time, status word and bled cells at the next change."""
