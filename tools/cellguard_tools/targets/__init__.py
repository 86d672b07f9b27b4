"""The things that can run the firmware, behind one interface."""

from collections.abc import Mapping

from cellguard.settings import Settings
from cellguard_tools import boards
from cellguard_tools.configure import configure, healthy_cell_v
from cellguard_tools.errors import BadInputError
from cellguard_tools.inputs import Inputs
from cellguard_tools.targets.base import Target, cell_count

__all__ = ["NAMES", "Target", "open_target", "start"]

NAMES = ("host", "micropython", "rp2040")


def open_target(
    part: str,
    *,
    cells: int | None = None,
    settings: Mapping[str, object] | None = None,
    target: str = "host",
    board: str | None = None,
    inputs: Inputs | None = None,
) -> Target:
    """Start the firmware as `part` with `inputs` applied, by default a healthy pack at rest."""
    if cells is None and inputs is not None:
        cells = cell_count(inputs)
    checked = configure(part, cells, settings)
    return start(target, checked, board, inputs or Inputs((healthy_cell_v(checked),) * checked.cells))


def start(target: str, settings: Settings, board_name: str | None, inputs: Inputs) -> Target:
    board = None if board_name is None else boards.load(board_name)
    # Imported here so that a run on the host does not load the emulator.
    match target.lower():
        case "host":
            from cellguard_tools.targets.host import HostTarget

            return HostTarget(settings, board, inputs)
        case "micropython":
            from cellguard_tools.targets.unix_port import UnixPortTarget

            return UnixPortTarget(settings, board, inputs)
        case "rp2040":
            from cellguard_tools.targets.rp2040 import Rp2040Target

            return Rp2040Target(settings, board or boards.load(boards.DEFAULT), inputs)
    raise BadInputError(f"unknown target '{target}'; choose from {', '.join(NAMES)}")
