"""A piece of a schematic on a grid. What touches at a point is connected, so the drawing is the netlist."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

Point = tuple[float, float]

GROUND = "GND"
PIN_PITCH = 0.6
CHIP_WIDTH = 5

# Each kind's reference letter, and its pins from the point that it is placed at.
_SHAPES: dict[str, tuple[str, dict[str, Point]]] = {
    "npn": ("Q", {"collector": (1, 1), "base": (0, 0), "emitter": (1, -1)}),
    "pnp": ("Q", {"collector": (1, -1), "base": (0, 0), "emitter": (1, 1)}),
    "nfet": ("Q", {"drain": (1.5, 1), "gate": (0, 0), "source": (1.5, -1)}),
    "nfet_flipped": ("Q", {"drain": (1.5, -1), "gate": (0, 0), "source": (1.5, 1)}),
    "pfet": ("Q", {"drain": (1.5, -1), "gate": (0, 0), "source": (1.5, 1)}),
    "amplifier": ("U", {"plus": (0, 0.625), "minus": (0, -0.625), "out": (3, 0)}),
    "opto": ("U", {"anode": (0, 1), "cathode": (0, -1), "high": (3, 1), "low": (3, -1)}),
    "relay": ("U", {"anode": (0, 1), "cathode": (0, -1), "high": (3, 1), "low": (3, -1)}),
}
_LETTERS = {"resistor": "R", "ntc": "RT", "capacitor": "C", "diode": "D", "zener": "D", "chip": "U"}


@dataclass(frozen=True)
class Part:
    kind: str
    value: float | str
    """Ohms or farads, or what to buy."""
    note: str
    at: Point
    pins: Mapping[str, Point]
    supplies: tuple[str, ...] = ()
    """An amplifier's two, which are named and not drawn."""

    @property
    def letter(self) -> str:
        return _LETTERS.get(self.kind) or _SHAPES[self.kind][0]

    @property
    def shown(self) -> str:
        if isinstance(self.value, str):
            return self.value
        unit = "F" if self.kind == "capacitor" else "Ω"
        sizes = ((1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"), (1e-12, "p"))
        size, prefix = next(each for each in sizes if self.value >= each[0] * 0.9999)
        return f"{self.value / size:.4g} {prefix}{unit}"


@dataclass
class Block:
    """`repeat` says how many of it the board has, where only one is drawn."""

    title: str
    repeat: int = 1
    parts: list[Part] = field(default_factory=list)
    wires: list[tuple[Point, Point]] = field(default_factory=list)
    labels: list[tuple[str, Point, str]] = field(default_factory=list)

    def between(self, kind: str, value: float | str, start: Point, end: Point, note: str = "") -> None:
        """A diode points from `start` to `end`."""
        self.parts.append(Part(kind, value, note, start, {"start": start, "end": end}))

    def resistor(self, ohm: float, start: Point, end: Point, note: str = "") -> None:
        self.between("resistor", ohm, start, end, note)

    def capacitor(self, farad: float, start: Point, end: Point, note: str = "") -> None:
        self.between("capacitor", farad, start, end, note)

    def place(self, kind: str, value: str, at: Point, note: str = "", supplies: tuple[str, ...] = ()) -> None:
        pins = {name: (at[0] + dx, at[1] + dy) for name, (dx, dy) in _SHAPES[kind][1].items()}
        self.parts.append(Part(kind, value, note, at, pins, supplies))

    def chip(
        self, value: str, at: Point, left: Mapping[str, str], right: Mapping[str, str], note: str = ""
    ) -> None:
        """A box from its top left pin down. Each pin goes to the net that it names, if any."""
        pins = {}
        for side, x, nets in (("left", at[0], left), ("right", at[0] + CHIP_WIDTH + 1, right)):
            for row, (pin, net) in enumerate(nets.items()):
                pins[pin] = x, round(at[1] - row * PIN_PITCH, 3)
                self.labels.append((net or "", pins[pin], f"pin {side}"))
        self.parts.append(Part("chip", value, note, at, pins))

    def wire(self, *points: Point) -> None:
        self.wires += pairwise(points)

    def net(self, name: str, at: Point, side: str = "top") -> None:
        self.labels.append((name, at, side))

    def ground(self, *points: Point) -> None:
        self.labels += [(GROUND, at, "ground") for at in points]

    def junctions(self) -> list[Point]:
        ends = [end for wire in self.wires for end in wire] + [
            at for p in self.parts for at in p.pins.values()
        ]
        return [at for at, count in Counter(ends).items() if count > 2]

    def nodes(self) -> dict[Point, str | Point]:
        """For each point, its net's name, or else one point that stands for its node."""
        leader: dict[Point, Point] = {}

        def find(at: Point) -> Point:
            while leader.setdefault(at, at) != at:
                at = leader[at]
            return at

        for start, end in self.wires:
            leader[find(start)] = find(end)
        names = {find(at): name for name, at, _ in self.labels if name}
        points = {at for part in self.parts for at in part.pins.values()}
        return {at: names.get(find(at), find(at)) for at in points}


def references(blocks: list[Block]) -> list[list[str]]:
    """For each part of each block, such as R12."""
    counts: Counter[str] = Counter()
    named: list[list[str]] = []
    for block in blocks:
        named.append([])
        for part in block.parts:
            counts[part.letter] += 1
            named[-1].append(f"{part.letter}{counts[part.letter]}")
    return named
