"""The parts, one file a datasheet. Lines marked (R) are rulings, explained in docs/parts.md."""

from cellguard.options import SettingError
from cellguard.parts import fh8254, hm8250a, hm8256
from cellguard.settings import Part

ALL = hm8250a.PARTS + fh8254.PARTS + hm8256.PARTS


def find(name: str) -> Part:
    """The part of this name, in any letter case, with or without the dash and the package letter."""
    wanted = _plain(name)
    if wanted[:6] == "FH8254" and len(wanted) == 8 and wanted[7] in fh8254.PACKAGES:
        wanted = wanted[:7]
    for part in ALL:
        if _plain(part.name) == wanted:
            return part

    family = [part for part in ALL if part.name[:6] == wanted[:6]]
    choices = ", ".join(part.name for part in family or ALL)
    if wanted[:6] == "HM8256" and wanted[6:] in hm8256.UNPUBLISHED:
        raise SettingError(f"HM8256-{wanted[6:]} has no published figures; choose from {choices}")
    raise SettingError(f"unknown part '{name}'; choose from {choices}")


def _plain(name: str) -> str:
    return name.strip().upper().replace("-", "")
