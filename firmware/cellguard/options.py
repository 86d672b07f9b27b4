"""The kinds of setting: how each is written, and which values it takes."""

from cellguard.compat import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any, Callable


class SettingError(ValueError):
    """A part, cell count or setting that cannot be used. The message says why."""


class Option:
    default: "Any"
    stands_for = ""  # the key of another setting, if this is only another way to give that one

    def parse(self, key: str, text: str) -> "Any":
        raise NotImplementedError

    def show(self, value: "Any") -> str:
        raise NotImplementedError

    def allowed(self) -> str:
        raise NotImplementedError

    def refusal(self, key: str, text: str, problem: str) -> SettingError:
        return SettingError(f"{key}={text} {problem}; {key} takes {self.allowed()}")


class Choice(Option):
    """One of some words. The first is the default."""

    def __init__(self, *words: str) -> None:
        self.words, self.default = words, words[0]

    def parse(self, key: str, text: str) -> str:
        if text.lower() not in self.words:
            raise self.refusal(key, text, "is not supported")
        return text.lower()

    def show(self, value: str) -> str:
        return value

    def allowed(self) -> str:
        return " or ".join(self.words)


class Number(Option):
    """A plain number, in the unit that ends its key."""

    suffixes: "tuple[tuple[str, int], ...]" = (("", 1),)
    unreadable = "is not a number"

    def __init__(self, default: float, low: float, high: float) -> None:
        self.default, self.low, self.high = default, low, high

    def parse(self, key: str, text: str) -> float:
        for suffix, factor in self.suffixes:
            if text.lower().endswith(suffix):
                try:
                    value = float(text[: len(text) - len(suffix)]) * factor
                except ValueError:
                    continue
                if not self.low <= value <= self.high:
                    raise self.refusal(key, text, "is out of range")
                return value
        raise self.refusal(key, text, self.unreadable)

    def show(self, value: float) -> str:
        return f"{value:g}"

    def allowed(self) -> str:
        return f"{self.show(self.low)} to {self.show(self.high)}"


class Resistor(Number):
    """In Ω, written `107640` or `107.64k`. It stands for the setting that `convert` works out."""

    suffixes = (("k", 1000), ("", 1))
    unreadable = "is not a resistance such as 107.64k"

    def __init__(self, low: float, high: float, stands_for: str, convert: "Callable[[float], float]") -> None:
        super().__init__(0, low, high)
        self.stands_for, self._convert = stands_for, convert

    def parse(self, key: str, text: str) -> float:
        return self._convert(super().parse(key, text))

    def show(self, value: float) -> str:
        return f"{value / 1000:g}k"


class Capacitor(Number):
    """In pF, written with a unit: `0.1uF`, `0.1µF`, `22nF` or `22n`."""

    suffixes = tuple(
        (prefix + farad, pf)
        for prefix, pf in (
            ("u", 1_000_000),
            ("\u00b5", 1_000_000),
            ("\u03bc", 1_000_000),
            ("n", 1000),
            ("p", 1),
        )
        for farad in ("f", "")
    )
    unreadable = "is not a capacitance in uF, nF or pF, such as 22nF"

    def __init__(self, default_nf: int) -> None:
        # 100 µF makes the longest delay 1000 s, which the engine's 30-bit timers still hold.
        super().__init__(default_nf * 1000, 100, 100_000_000)

    def show(self, value: float) -> str:
        if value >= 100_000:
            return f"{value / 1e6:g}uF"
        return f"{value / 1000:g}nF" if value >= 1000 else f"{value:g}pF"
