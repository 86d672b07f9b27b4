"""A monitor chip's cell pins. One whose wire is open keeps its charge until something moves it."""

from collections.abc import Collection, Sequence
from itertools import accumulate

_DIODE_V = 0.5  # between neighbouring pins, and to the supplies


class CellPins:
    """Pin n is the top of the chip's cell n. Its voltages are against the chip's negative supply."""

    def __init__(self, cells: int) -> None:
        self._wired_v = [0.0] * (cells + 1)
        self._supply_v = 0.0
        self.floating_v: dict[int, float] = {}

    def connect(self, cells_v: Sequence[float], open_pins: Collection[int], supply_v: float) -> None:
        self._wired_v, self._supply_v = [0.0, *accumulate(cells_v)], supply_v
        self.floating_v = {pin: self.floating_v.get(pin, self._wired_v[pin]) for pin in sorted(open_pins)}
        for pin in self.floating_v:
            self.move(pin, 0)

    def pin_v(self, pin: int) -> float:
        return self.floating_v.get(pin, self._wired_v[pin])

    def cell_v(self, cell: int) -> float:
        return self.pin_v(cell) - self.pin_v(cell - 1)

    def move(self, pin: int, by_v: float) -> None:
        """A floating pin goes no further than a diode past a wired one, and pushes floating ones along."""
        wired = [other for other in range(len(self._wired_v)) if other not in self.floating_v]
        below = max((other for other in wired if other < pin), default=None)
        above = min((other for other in wired if other > pin), default=None)
        low_v = 0 if below is None else self._wired_v[below]
        high_v = self._supply_v if above is None else self._wired_v[above]
        volts = min(max(self.floating_v[pin] + by_v, low_v - _DIODE_V), high_v + _DIODE_V)
        self.floating_v[pin] = volts
        for other, other_v in self.floating_v.items():
            if other != pin and not any(min(pin, other) < each < max(pin, other) for each in wired):
                self.floating_v[other] = (
                    max(other_v, volts - _DIODE_V) if other > pin else min(other_v, volts + _DIODE_V)
                )

    def bleed(self, cell: int) -> None:
        """A bleeder joins a floating pin to its neighbour."""
        if cell - 1 in self.floating_v:
            self.move(cell - 1, self.cell_v(cell))
        elif cell in self.floating_v:
            self.move(cell, -self.cell_v(cell))
