"""An emulated Pico with a board's model wired to its pins."""

from collections.abc import Callable, Sequence
from pathlib import Path

from cellguard.settings import Settings
from cellguard_tools import boards
from cellguard_tools.emulator import Pico
from cellguard_tools.events import Event
from cellguard_tools.inputs import Inputs
from cellguard_tools.models.pico_adc import PicoAdcModel
from cellguard_tools.models.terminals import logic_levels

GUARD_COMMAND_REGISTER = 0x01C  # in PIO 0; every tick writes it

_LEVELS = ("discharge_level", "charge_level")
_COMPARATORS = ("discharge_comparator", "charge_comparator")
_OUTPUTS = ("co", "do", "bleed_even", "vm_up", "vm_down", "dout", "balo", "bali_out")


class EmulatedBoard:
    """`settings` say which NTCs are fitted and what the shared pins are wired to."""

    def __init__(self, board: boards.Board, settings: Settings, image: Path, volume: bytes | None) -> None:
        self.pico = pico = Pico(image, volume)
        self._board, self._pins = board, board["pins"]
        self._driven: Inputs | None = None
        self._model: PicoAdcModel | None = None
        self.fit(settings)
        bare = boards.is_bare(board)
        for name in ("co", "do", *(_COMPARATORS if bare else ())):
            pico.loop_back(self._pins[name])
        if not bare:
            pico.on_adc_sample(self._sample)
            for name in _LEVELS:
                pico.on_pwm_change(self._pins[name], self._drive_comparators)

    def fit(self, settings: Settings) -> None:
        self.settings = settings
        if not boards.is_bare(self._board):
            self._model = PicoAdcModel(self._board, settings.part.ntc)

    def drive(self, pins: Inputs) -> None:
        """`pins` must be resolved. A bare board has nothing to connect them to."""
        if not self._model:
            return
        self._driven = pins
        self._model.apply(pins, self._bleeding())
        for name, high in logic_levels(pins).items():
            if name in self.settings.pins:
                self.pico.set_input(self._pins[name], high)
        self._drive_comparators()

    def on_output_edge(self, callback: Callable[[], None]) -> None:
        self.pico.on_reset(callback)
        for gpio in {*(self._pins[name] for name in _OUTPUTS), *self._pins["bleeders"]}:
            self.pico.on_edge(gpio, callback)

    def fets(self) -> tuple[bool, bool]:
        return self.pico.is_high(self._pins["co"]), self.pico.is_high(self._pins["do"])

    def outputs(self) -> Event:
        """All that the pins show. DOUT and BALO share one, so both are given whatever the part."""
        high = self.pico.driven_high()
        up, down, dout, balo, bali = (bool(high >> self._pins[name] & 1) for name in _OUTPUTS[3:])
        co, do = self.fets()
        return Event(
            0,
            co,
            do,
            balance=self._bleeding(),
            vm_pull="up" if up else "down" if down else None,
            dout=dout,
            balo=balo,
            bali=bali,
        )

    def _bleeding(self) -> tuple[int, ...]:
        """Each line is gated to an odd and an even cell."""
        lines, count = self._levels(self._pins["bleeders"]), len(self._pins["bleeders"])
        first = 2 if self._levels([self._pins["bleed_even"]]) else 1
        return tuple(cell for cell in range(first, 2 * count + 1, 2) if lines >> (cell - 1) % count & 1)

    def _drive_comparators(self) -> None:
        if self._model and self._driven:
            duties = (self.pico.pwm_duty(self._pins[name]) for name in _LEVELS)
            for name, high in zip(_COMPARATORS, self._model.comparators(*duties), strict=True):
                self.pico.set_input(self._pins[name], high)

    def _sample(self, adc_input: int) -> int:
        assert self._model
        return self._model.code(adc_input, self._levels(self._pins["mux"]))

    def _levels(self, gpios: Sequence[int]) -> int:
        high = self.pico.driven_high()
        return sum((high >> gpio & 1) << bit for bit, gpio in enumerate(gpios))
