"""Thermistor curves. Between a curve's points, ln(R) is linear in 1/T, as it is beyond its ends."""

from math import exp, log

_KELVIN = 273.15

# An NTC under a pull-up gives a code: its share of the pull-up's supply, in 4096ths.
CODES = 4096
OPEN_CODE = 4068  # 22 mV from 3.3 V, which leaves room for leakage and a converter's errors


class Curve:
    def __init__(self, name: str, *points: "tuple[float, float]") -> None:
        """`points` are (°C, Ω), coldest first."""
        self.name = name
        self._points = [(1 / (celsius + _KELVIN), log(ohm)) for celsius, ohm in points]

    def ohm(self, celsius: float) -> float:
        return exp(self._convert(1 / (celsius + _KELVIN), 0, 1))

    def celsius(self, ohm: float) -> float:
        return 1 / self._convert(log(ohm), 1, 0) - _KELVIN

    def table(self, pull_up_ohm: float) -> "list[int]":
        """Centikelvin at every 32nd code."""
        codes = [min(max(point, 1), CODES - 16) for point in range(0, CODES + 1, 32)]
        return [round(100 * (self.celsius(pull_up_ohm * code / (CODES - code)) + _KELVIN)) for code in codes]

    def _convert(self, value: float, known: int, wanted: int) -> float:
        index = 1
        while index < len(self._points) - 1 and value < self._points[index][known]:
            index += 1
        cold, warm = self._points[index - 1], self._points[index]
        share = (value - cold[known]) / (warm[known] - cold[known])
        return cold[wanted] + share * (warm[wanted] - cold[wanted])


# FH8254, section 5. The two points give B = 3950.
NTC_100K = Curve("100 kΩ, B = 3950", (25, 100_000), (50, 35_880))

# HM8256, table 1.
NTC_103AT = Curve(
    "103AT",
    (-20, 67_770),
    (-15, 53_410),
    (-10, 42_470),
    (-5, 33_900),
    (0, 27_280),
    (5, 22_050),
    (25, 10_000),
    (45, 4_911),
    (50, 4_160),
    (55, 3_536),
    (60, 3_020),
    (65, 2_588),
    (70, 2_228),
)
