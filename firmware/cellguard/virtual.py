"""Runs the protection in virtual time, jumping from one deadline to the next."""

from cellguard import adc, engine, monitors, tables
from cellguard.compat import TYPE_CHECKING
from cellguard.monitors.sequencer import Sequencer

if TYPE_CHECKING:
    from typing import Any

    from cellguard.settings import Settings

LONGEST_STEP_US = 1 << 29  # well inside one turn of the engine's clock


class VirtualProtector:
    """`clock_us` is the engine's clock at time zero. A small `step_us` ticks through quiet time.

    The codes of a `noisy` ADC are corrected and averaged. Those of an ideal one have nothing to average.
    """

    def __init__(
        self,
        settings: "Settings",
        board: "dict[str, Any] | None" = None,
        *,
        noisy: bool = False,
        clock_us: int = 0,
        step_us: int = LONGEST_STEP_US,
    ) -> None:
        self.table = tables.build(settings.behaviour, settings.cells)
        self.now_us = 0
        self._step = engine.bind(self.table)
        self.adc = adc.AdcFrontEnd(board, settings, noisy) if board else None
        self.monitor = Sequencer(board, settings, self.table) if board and "monitor" in board else None
        self._step_monitor = self.monitor.bind() if self.monitor else None
        self._noisy, self._clock_us, self._step_us = noisy, clock_us, step_us
        self._frame = 0

    def load(self, analog: "list[int]", controls: "list[int]") -> None:
        """Set the inputs: the engine's readings (with a board, its ADC codes), and its control pins."""
        if self.adc:
            self.adc.load(analog)
            if self._noisy:
                adc.convert(self.adc.plan, self.table)
        else:
            for offset, value in enumerate(analog):
                self.table[engine.CELL_UV + offset] = value
        for offset, value in enumerate(controls):
            self.table[engine.CTLC + offset] = value
        self.table[engine.WAKE_US] = 0

    def sample(
        self, codes: "list[int]", outcome: int, reply: "list[int]"
    ) -> "tuple[list[int] | None, int, bool, bool, bool]":
        """A tick of a front end that needs them: new ADC codes, and how the monitor's last frame fared.

        Returns its next frame, the multiplexer's resting address, whether there is a measurement,
        whether the cells are in doubt, and whether a delay is being timed.
        """
        assert self.adc
        table, frame = self.table, None
        self.adc.load(codes)
        if self.monitor:
            for offset, word in enumerate(reply):
                self.monitor.plan[monitors.REPLY + offset] = word
        self.measure(outcome)
        if self.monitor and (at := self._frame):
            frame = list(self.monitor.plan[at + 1 : at + 1 + self.monitor.plan[at]])
        in_doubt = bool(table[engine.OPEN_TAPS] or table[engine.CELLS_LATE] or not table[engine.MEASURED])
        timing = table[engine.WAKE_US] != engine.IDLE
        table[engine.WAKE_US] = 0
        return frame, self.adc.resting_address(), bool(table[engine.MEASURED]), in_doubt, timing

    def measure(self, outcome: int) -> None:
        assert self.adc
        if self._step_monitor:
            self._frame = self._step_monitor(outcome)
        adc.convert(self.adc.plan, self.table)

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
        if self.adc and not self._noisy:
            self.adc.forget()
            adc.convert(self.adc.plan, self.table)
        self.table[engine.NOW_US] = clock_us
        self._step()

    def outputs(self) -> "tuple[int, int]":
        """The status word and the cells being bled."""
        return self.table[engine.STATUS], self.table[engine.BLEEDING]
