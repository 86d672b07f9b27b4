"""VM and CHSE, where the inputs leave them to be derived."""

from dataclasses import replace

from cellguard_tools.events import Event
from cellguard_tools.inputs import TERMINAL_RANGE_V, Inputs

BODY_DIODE_V = 0.7
CHARGER_EXCESS_V = 2.0  # how far a blocked charger's voltage is above the pack's


def resolve(inputs: Inputs, outputs: Event) -> Inputs:
    """`inputs` with VM and CHSE both given."""
    vm_v = _vm_v(inputs, outputs) if inputs.vm_v is None else inputs.vm_v
    return replace(inputs, vm_v=vm_v, chse_v=vm_v if inputs.chse_v is None else inputs.chse_v)


def _vm_v(inputs: Inputs, outputs: Event) -> float:
    """The current's sign says what is attached, even while a FET blocks it."""
    pack_v = min(sum(inputs.cells_v), TERMINAL_RANGE_V[1])
    shunt_v = inputs.sense_mv / 1000
    if shunt_v > 0:
        if not outputs.do:
            return pack_v
        return shunt_v if outputs.co else shunt_v + BODY_DIODE_V
    if shunt_v < 0:
        if not outputs.co:
            return -CHARGER_EXCESS_V
        return shunt_v if outputs.do else shunt_v - BODY_DIODE_V
    return pack_v if outputs.vm_pull == "up" else 0.0
