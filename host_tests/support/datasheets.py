"""Figures typed in from the datasheets, apart from the part files."""

from typing import NamedTuple


class Fh8254(NamedTuple):
    v_oc: float
    v_ocr: float
    v_od: float
    v_odr: float


class Hm8256(NamedTuple):
    v_cv: float
    v_crv: float
    v_dv: float
    v_drv: float
    dc1_mv: int
    cc1_mv: int
    dc2_mv: int
    cc2_mv: int
    t_l: int
    t_h: int
    v_ob: float


FH8254 = {
    "FH8254-A": Fh8254(4.225, 4.125, 2.500, 3.000),
    "FH8254-B": Fh8254(4.225, 4.125, 2.700, 3.000),
    "FH8254-C": Fh8254(4.250, 4.150, 2.500, 3.000),
    "FH8254-D": Fh8254(4.250, 4.150, 2.700, 3.000),
    "FH8254-G": Fh8254(3.650, 3.480, 2.320, 2.580),
    "FH8254-H": Fh8254(3.850, 3.670, 2.200, 2.440),
}
HM8256 = {
    "HM8256-AAA": Hm8256(4.25, 4.10, 2.8, 3.3, 100, -50, 500, -300, 0, 60, 4.20),
    "HM8256-AAB": Hm8256(4.25, 4.15, 2.7, 3.0, 100, -50, 300, -200, 0, 60, 4.20),
    "HM8256-AAC": Hm8256(4.35, 4.15, 2.4, 3.0, 300, -100, 600, -300, 0, 60, 4.15),
    "HM8256-AAE": Hm8256(4.25, 4.15, 2.8, 3.1, 150, -50, 500, -200, 0, 60, 4.20),
    "HM8256-AAG": Hm8256(4.25, 4.15, 2.5, 3.0, 100, -50, 300, -300, 0, 50, 4.20),
    "HM8256-AAJ": Hm8256(3.90, 3.60, 2.0, 2.7, 100, -50, 500, -300, 0, 60, 3.55),
    "HM8256-BAB": Hm8256(3.65, 3.50, 2.5, 2.8, 100, -50, 300, -200, 0, 60, 3.45),
}
PARTS = ["HM8250A", *FH8254, *HM8256]

CO, DO, BOTH = {"co"}, {"do"}, {"co", "do"}
_TURNS_OFF = {
    "HM8250": {
        "overcharge": CO,
        "overdischarge": DO,
        "discharge_oc1": DO,
        "discharge_oc2": DO,
        "short_circuit": DO,
        "charge_oc1": CO,
        "open_wire": BOTH,
    },
    "FH8254": {
        "overcharge": CO,
        "overdischarge": DO,
        "discharge_oc1": DO,
        "discharge_oc2": DO,
        "short_circuit": DO,
        "charge_oc1": CO,
        "open_wire": BOTH,
        "charge_hot": CO,
        "charge_cold": CO,
        "discharge_hot": BOTH,
        "ntc_open": BOTH,
    },
    "HM8256": {
        "overcharge": CO,
        "overdischarge": DO,
        "discharge_oc1": BOTH,
        "discharge_oc2": BOTH,
        "charge_oc1": BOTH,
        "charge_oc2": BOTH,
        "open_wire": BOTH,
        "discharge_hot": DO,
        "discharge_cold": DO,
        "charge_hot": CO,
        "charge_cold": CO,
        "zero_volt": CO,
    },
}


def turns_off(part):
    """Each fault that the part has, and the FETs that it turns off."""
    return _TURNS_OFF[part[:6]]


def cell_levels_v(part):
    """Overcharge, its release, overdischarge, its release."""
    return (FH8254 | HM8256).get(part, (4.25, 4.10, 2.80, 3.00))[:4]
