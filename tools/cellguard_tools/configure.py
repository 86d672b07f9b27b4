"""From what a user typed to the firmware's checked settings."""

from collections.abc import Mapping

from cellguard import parts
from cellguard.options import SettingError
from cellguard.settings import Part, Settings
from cellguard_tools.errors import BadInputError


def find_part(name: str) -> Part:
    try:
        return parts.find(name)
    except SettingError as error:
        raise BadInputError(str(error)) from None


def configure(part: str, cells: int | None = None, changes: Mapping[str, object] | None = None) -> Settings:
    try:
        return Settings(find_part(part), cells, changes)
    except SettingError as error:
        raise BadInputError(str(error)) from None


def healthy_cell_v(settings: Settings) -> float:
    """A cell voltage at which no cell fault holds and nothing is bled."""
    top_mv = settings.ov_release_mv
    if settings.behaviour.balancing:
        top_mv = min(top_mv, settings.behaviour.balancing.level_mv)
    return round((settings.uv_release_mv + top_mv) / 2) / 1000
