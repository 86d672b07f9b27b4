"""A scenario, once read and checked."""

from dataclasses import dataclass

from cellguard.settings import Settings
from cellguard_tools.simulate.cells import Cell


@dataclass(frozen=True)
class Pack:
    cells: tuple[Cell, ...]
    """As they are at time zero."""
    separate_ports: bool
    fet_ohm: float
    diode_v: float
    bleed_ohm: float
    wire_ohm: float
    ntc_cells: tuple[int, int]


@dataclass(frozen=True)
class Load:
    """A resistance, through which at most `limit_a` flows."""

    ohm: float
    limit_a: float = float("inf")


@dataclass(frozen=True)
class Charger:
    volts: float
    limit_a: float


@dataclass(frozen=True)
class Step:
    """All that is around the pack from `start_us` until `end_us`."""

    start_us: int
    end_us: int
    note: str
    ambient_c: float
    load: Load | None = None
    charger: Charger | None = None
    open_taps: tuple[int, ...] = ()
    open_ntcs: tuple[int, ...] = ()


@dataclass(frozen=True)
class Scenario:
    title: str
    settings: Settings
    pack: Pack
    steps: tuple[Step, ...]
