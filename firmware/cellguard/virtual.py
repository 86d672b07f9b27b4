"""Runs the protection in virtual time, jumping from one deadline to the next."""

from cellguard import adc, engine, tables
from cellguard.compat import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

    from cellguard.settings import Settings

LONGEST_STEP_US = 1 << 29  # well inside one turn of the engine's clock


class VirtualProtector:
    """`clock_us` is the engine's clock at time zero. A small `step_us` ticks through quiet time."""

    def __init__(
        self,
        settings: "Settings",
        board: "dict[str, Any] | None" = None,
        *,
        clock_us: int = 0,
        step_us: int = LONGEST_STEP_US,
    ) -> None:
        self.table = tables.build(settings.behaviour, settings.cells)
        self.now_us = 0
        self._step = engine.bind(self.table)
        self._front_end = adc.AdcFrontEnd(board, settings) if board else None
        self._clock_us, self._step_us = clock_us, step_us

    def load(self, analog: "list[int]", controls: "list[int]") -> None:
        """Set the inputs: the engine's readings (with a board, its ADC codes), and its control pins."""
        if self._front_end:
            self._front_end.load(analog)
        else:
            for offset, value in enumerate(analog):
                self.table[engine.CELL_UV + offset] = value
        for offset, value in enumerate(controls):
            self.table[engine.CTLC + offset] = value
        self.table[engine.WAKE_US] = 0

    def run(self, until_us: int) -> bool:
        """Let time pass. Stops early and returns True at a change, so that the inputs can react."""
        table = self.table
        before = self.outputs()
        while self.now_us < until_us or not table[engine.WAKE_US]:
            self.now_us += min(until_us - self.now_us, table[engine.WAKE_US], self._step_us)
            self.tick((self._clock_us + self.now_us) & engine.CLOCK_MASK)
            if self.outputs() != before:
                return True
        return False

    def tick(self, clock_us: int) -> None:
        if self._front_end:
            adc.convert(self._front_end.plan, self.table)
        self.table[engine.NOW_US] = clock_us
        self._step()

    def outputs(self) -> "tuple[int, int]":
        """The status word and the cells being bled."""
        return self.table[engine.STATUS], self.table[engine.BLEEDING]
