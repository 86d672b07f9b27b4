"""Whether a board can hold a part's tolerance, by the errors that its board.toml declares."""

from cellguard import calibration
from cellguard.settings import Settings
from cellguard_tools import boards

_OVERCHARGE_TOLERANCE_MV = 25  # the tightest, and the same in all three datasheets
_LTC6811_LEAST_MV = 11_000


def warning(board: boards.Board, settings: Settings) -> str | None:
    if boards.is_bare(board):
        return None
    declared, name = board.get("worst_error_mv", {}), board["name"]
    promise = f"{settings.part.name}'s ±{_OVERCHARGE_TOLERANCE_MV} mV"
    if board.get("monitor", {}).get("boost_mv") == 0 and settings.cells * settings.uv_mv < _LTC6811_LEAST_MV:
        return f"{name} has no boost converter, so it cannot hold {promise} once the pack is under 11 V"
    rows = zip(*(declared.get(key, ()) for key in ("cells", "raw", "calibrated")), strict=True)
    row = min((row for row in rows if row[0] >= settings.cells), default=None)
    if row is None:
        return (
            f"{name} declares no error for {settings.cells} cells, so it may not hold {promise}; "
            "see `cellguard accuracy`"
        )
    _, raw_mv, calibrated_mv = row
    if calibrated_mv > _OVERCHARGE_TOLERANCE_MV:
        return (
            f"{name} cannot hold {promise} with {settings.cells} cells: its error is up to {raw_mv:g} mV, "
            "and "
            f"{calibrated_mv:g} mV once calibrated; use a monitor chip, or lower ov_mv by that much"
        )
    if raw_mv > _OVERCHARGE_TOLERANCE_MV and (
        not settings.calibration or calibration.why_unused(settings, board)
    ):
        return (
            f"{name} holds {promise} only after `cellguard calibrate`; "
            f"until then its error is up to {raw_mv:g} mV"
        )
    return None
