"""Draws a circuit's blocks on one sheet."""

from itertools import pairwise
from typing import Any

import schemdraw
from schemdraw import elements

from cellguard_tools.schematic.block import CHIP_WIDTH, PIN_PITCH, Block, Part, Point, references

_SHEET_WIDTH = 54
_MARGIN = 1.2
_CHARACTER_WIDTH = 0.19
_NET_COLOUR = "#0b5394"
_TWO_PINS: dict[str, Any] = {
    "resistor": elements.ResistorIEC,
    "ntc": elements.Thermistor,
    "capacitor": elements.Capacitor,
    "diode": elements.Diode,
    "zener": elements.Zener,
    "led": elements.LED,
}
_SYMBOLS: dict[str, Any] = {
    "npn": lambda: elements.BjtNpn().anchor("base"),
    "pnp": lambda: elements.BjtPnp().anchor("base"),
    "nfet": lambda: elements.NFet(bulk=True).reverse().anchor("gate"),
    "nfet_flipped": lambda: elements.NFet(bulk=True).reverse().flip().anchor("gate"),
    "pfet": lambda: elements.PFet(bulk=True).reverse().anchor("gate"),
    "amplifier": lambda: elements.Opamp().flip().anchor("center"),
}
_ANCHORS = {"plus": "in2", "minus": "in1"}
# Where a label goes from its point, and how it is aligned.
_SIDES = {
    "top": (0, 0.3, "center"),
    "bottom": (0, -0.35, "center"),
    "left": (-0.15, 0, "right"),
    "right": (0.15, 0, "left"),
}


def svg(title: str, blocks: list[Block]) -> bytes:
    sheet = _Sheet()
    sheet.text(title, (0, 2), size=16)
    sheet.text("Simulated in part, and not built. Nets of one name are joined.", (0, 1))
    x = y = row_height = 0.0
    for block, named in zip(blocks, references(blocks), strict=True):
        left, bottom, right, top = _bounds(block)
        if x + right - left > _SHEET_WIDTH:
            x, y, row_height = 0, y - row_height - 0.5, 0
        sheet.origin = x - left, y - top
        sheet.line((left, top), (right, top), (right, bottom), (left, bottom), (left, top), colour="#bbbbbb")
        sheet.text(_heading(block), (left + 0.3, top - 0.5), size=11)
        sheet.block(block, named)
        x, row_height = x + right - left + 0.5, max(row_height, top - bottom)
    return bytes(sheet.drawing.get_imagedata("svg"))


def _heading(block: Block) -> str:
    return block.title + (f" (× {block.repeat})" if block.repeat > 1 else "")


def _bounds(block: Block) -> tuple[float, float, float, float]:
    points = [at for part in block.parts for at in part.pins.values()]
    for part in block.parts:  # room for its name
        points.append(
            (max(x for x, _ in part.pins.values()) + _CHARACTER_WIDTH * min(len(part.shown), 9), part.at[1])
        )
    for name, (x, y), side in block.labels:
        width = _CHARACTER_WIDTH * len(name)
        points += [
            (x - width * (1 if "left" in side else 0.5), y),
            (x + width * (1 if "right" in side else 0.5), y),
        ]
    xs, ys = zip(*points, strict=True)
    left = min(xs) - _MARGIN / 2
    right = max(max(xs) + _MARGIN / 2, left + 1 + 0.165 * len(_heading(block)))
    return left, min(ys) - _MARGIN, right, max(ys) + 2 * _MARGIN


class _Sheet:
    def __init__(self) -> None:
        self.drawing: Any = schemdraw.Drawing(canvas="svg", show=False)
        self.drawing.config(bgcolor="white", lw=1.3, margin=0.5)
        self.origin: Point = (0, 0)

    def block(self, block: Block, named: list[str]) -> None:
        for start, end in block.wires:
            self.line(start, end)
        for at in block.junctions():
            self.drawing.add(elements.Dot(radius=0.07).at(self._moved(at)))
        for part, reference in zip(block.parts, named, strict=True):
            if part.kind in _TWO_PINS:
                self._two_pins(part, reference)
            elif part.kind in _SYMBOLS:
                self._symbol(part, reference)
            else:
                (self._chip if part.kind == "chip" else self._coupler)(part, reference)
        for name, (x, y), side in block.labels:
            if side == "ground":
                self.drawing.add(elements.Ground().right().at(self._moved((x, y))))
            else:
                dx, dy, align = _SIDES[side.removeprefix("pin ")]
                self.text(name or "open", (x + dx, y + dy), align, colour=_NET_COLOUR if name else "gray")

    def line(self, *points: Point, colour: str = "black") -> None:
        for start, end in pairwise(points):
            if abs(start[0] - end[0]) + abs(start[1] - end[1]) > 1e-3:
                self.drawing.add(
                    elements.Line().endpoints(self._moved(start), self._moved(end)).color(colour)
                )

    def text(self, words: str, at: Point, align: Any = "left", size: int = 10, colour: str = "black") -> None:
        label = elements.Label().right().at(self._moved(at))
        self.drawing.add(
            label.label(
                words, loc="center", ofst=0, halign=align, valign="center", fontsize=size, color=colour
            )
        )

    def _moved(self, at: Point) -> Point:
        return round(at[0] + self.origin[0], 3), round(at[1] + self.origin[1], 3)

    def _two_pins(self, part: Part, reference: str) -> None:
        start, end = part.pins.values()
        self.drawing.add(_TWO_PINS[part.kind]().endpoints(self._moved(start), self._moved(end)))
        x, y = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        if start[0] == end[0]:
            self.text(reference, (x + 0.45, y + 0.22))
            self.text(part.shown, (x + 0.45, y - 0.22))
        else:
            self.text(f"{reference} {part.shown}", (x, y + 0.5), "center")

    def _symbol(self, part: Part, reference: str) -> None:
        x, y = part.at
        amplifier = part.kind == "amplifier"
        placed = self.drawing.add(_SYMBOLS[part.kind]().right().at(self._moved((x + 1.4 * amplifier, y))))
        for pin, (pin_x, pin_y) in part.pins.items():
            at = placed.absanchors[_ANCHORS.get(pin, pin)]
            at = at[0] - self.origin[0], at[1] - self.origin[1]
            self.line(at, (pin_x, at[1]), (pin_x, pin_y))
        if "source" in part.pins:
            self.text("S", (part.pins["source"][0] + 0.15, (y + part.pins["source"][1] * 3) / 4), size=8)
        if amplifier:
            self.text(f"{reference} {part.shown}", (x + 1, y + 1.5))
            self.text(f"on {' and '.join(part.supplies)}", (x + 1.3, y + 1.1), size=8)
        else:
            self.text(f"{reference} {part.shown}", (x + (1.3 if len(part.kind) == 3 else 1.8), y))

    def _box(self, left: float, top: float, right: float, bottom: float, name: str) -> None:
        self.line((left, top), (right, top), (right, bottom), (left, bottom), (left, top))
        self.text(name, ((left + right) / 2, top + 0.3), "center")

    def _chip(self, part: Part, reference: str) -> None:
        left, top = part.at[0] + 0.5, part.at[1] + PIN_PITCH
        bottom = min(y for _, y in part.pins.values()) - PIN_PITCH
        self._box(left, top, left + CHIP_WIDTH, bottom, f"{reference} {part.shown}")
        for pin, (x, y) in part.pins.items():
            inwards = 1 if x < left else -1
            self.line((x, y), (x + inwards / 2, y))
            self.text(pin, (x + inwards * 0.65, y), "left" if x < left else "right", size=9)

    def _coupler(self, part: Part, reference: str) -> None:
        x, y = part.at
        self._box(x + 0.3, y + 1.3, x + 2.7, y - 1.3, f"{reference} {part.shown}")
        self.drawing.add(
            _TWO_PINS["led"]()
            .scale(0.7)
            .endpoints(self._moved((x + 0.8, y + 1)), self._moved((x + 0.8, y - 1)))
        )
        for side in (1, -1):
            self.line((x, y + side), (x + 0.8, y + side))
            self.line((x + 3, y + side), (x + 2.3, y + side), (x + 2.3, y + 0.5 * side))
        if part.kind == "relay":
            self.line((x + 2.3, y - 0.5), (x + 1.95, y + 0.45))
        else:
            self.drawing.add(
                elements.BjtNpn().scale(0.72).right().anchor("collector").at(self._moved((x + 2.3, y + 0.5)))
            )
