"""The fault names, and their bits in the engine's status word."""

from cellguard.engine import FIRST_FAULT_BIT

OVERCHARGE = "overcharge"
OVERDISCHARGE = "overdischarge"
DISCHARGE_OC1 = "discharge_oc1"
DISCHARGE_OC2 = "discharge_oc2"
SHORT_CIRCUIT = "short_circuit"
CHARGE_OC1 = "charge_oc1"
CHARGE_OC2 = "charge_oc2"
OPEN_WIRE = "open_wire"
CHARGE_HOT = "charge_hot"
CHARGE_COLD = "charge_cold"
DISCHARGE_HOT = "discharge_hot"
DISCHARGE_COLD = "discharge_cold"
NTC_OPEN = "ntc_open"
ZERO_VOLT = "zero_volt"
FRONT_END = "front_end"
STALL = "stall"
CONFIG = "config"
COMPARATOR = "comparator"
STUCK_FET = "stuck_fet"

# A saved log depends on this order. The status word has no bit left for another.
NAMES = (
    OVERCHARGE,
    OVERDISCHARGE,
    DISCHARGE_OC1,
    DISCHARGE_OC2,
    SHORT_CIRCUIT,
    CHARGE_OC1,
    CHARGE_OC2,
    OPEN_WIRE,
    CHARGE_HOT,
    CHARGE_COLD,
    DISCHARGE_HOT,
    DISCHARGE_COLD,
    NTC_OPEN,
    ZERO_VOLT,
    FRONT_END,
    STALL,
    CONFIG,
    COMPARATOR,
    STUCK_FET,
)


def bit(name: str) -> int:
    return 1 << (FIRST_FAULT_BIT + NAMES.index(name))


def names_in(status: int) -> "list[str]":
    return [name for number, name in enumerate(NAMES, FIRST_FAULT_BIT) if status >> number & 1]
