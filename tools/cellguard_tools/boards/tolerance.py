"""Whether a board can hold a part's tolerance, by the errors that its board.toml declares."""

from cellguard.settings import Settings
from cellguard_tools import boards

_OVERCHARGE_TOLERANCE_MV = 25  # the tightest, and the same in all three datasheets


def warning(board: boards.Board, settings: Settings) -> str | None:
    if boards.is_bare(board):
        return None
    declared, name = board.get("worst_error_mv", {}), board["name"]
    promise = f"{settings.part.name}'s ±{_OVERCHARGE_TOLERANCE_MV} mV"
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
    if raw_mv > _OVERCHARGE_TOLERANCE_MV and (settings.calibration or {}).get("board") != name:
        return (
            f"{name} holds {promise} only after `cellguard calibrate`; "
            f"until then its error is up to {raw_mv:g} mV"
        )
    return None
