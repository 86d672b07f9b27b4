"""What a monitor chip's model is: its pins, its bus at the level of bytes, and its own time."""

from collections.abc import Callable
from random import Random

from cellguard.settings import Settings
from cellguard_tools.boards import Board
from cellguard_tools.inputs import Inputs


class Chip:
    """The base of a `Model(board, settings, random)`. Without `random` it has no errors."""

    def __init__(self, board: Board, settings: Settings, random: Random | None) -> None:
        self.board, self.settings, self.random = board, settings, random
        self.now_ns = 0
        self.pins = Inputs((0.0,) * settings.cells)
        self.faults: set[str] = set()
        """What a test has broken. Each model lists the names that it knows."""
        self.bleeding: tuple[int, ...] = ()
        self.on_bleeding: Callable[[], None] = lambda: None

    def advance(self, now_ns: int) -> None:
        """Called before anything else happens at that time."""
        self.now_ns = now_ns

    def apply(self, pins: Inputs) -> None:
        self.pins = pins

    def bleed(self, cells: tuple[int, ...]) -> None:
        if cells != self.bleeding:
            self.bleeding = cells
            self.on_bleeding()

    def spread(self, most: float) -> float:
        """A fixed error of one chip, evenly within its limit."""
        return self.random.uniform(-most, most) if self.random else 0.0

    def noise(self, rms: float) -> float:
        return self.random.gauss(0, rms) if self.random else 0.0

    def ntc_share(self, celsius: float | None) -> float:
        """Of its pull-up's supply."""
        if celsius is None or self.settings.part.ntc is None:
            return 1.0
        ntc_ohm = self.settings.part.ntc.ohm(celsius)
        return float(ntc_ohm / (ntc_ohm + self.board["monitor"]["ntc_pull_up_ohm"]))


class SpiChip(Chip):
    mode = 0
    most_hz = 1_000_000

    def select(self) -> None:
        pass

    def shift(self, byte: int) -> int:
        raise NotImplementedError

    def deselect(self) -> None:
        pass


class I2cChip(Chip):
    stretch_ns = 0
    """For how long it holds the clock before the first byte of a read."""

    @property
    def holds_clock(self) -> bool:
        return False

    def start(self, address_byte: int) -> bool:
        """Whether it acknowledges, like `write`."""
        raise NotImplementedError

    def write(self, byte: int) -> bool:
        raise NotImplementedError

    def read(self) -> int:
        raise NotImplementedError

    def stop(self) -> None:
        pass

    def set_reset_pin(self, high: bool) -> None:
        pass
