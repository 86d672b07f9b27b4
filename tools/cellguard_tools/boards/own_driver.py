"""A driver that is a file in a user's board folder. On every target it becomes one module of the firmware."""

import contextlib
import sys
import types
from collections.abc import Iterator

from cellguard_tools import boards
from cellguard_tools.boards.schema import OWN_DRIVER

_MODULE = f"cellguard.monitors.{OWN_DRIVER}"


def sources(board: boards.Board | None) -> dict[str, bytes]:
    """By its path on a board."""
    path = boards.own_file(board, "driver") if board else None
    return {_MODULE.replace(".", "/") + ".py": path.read_bytes()} if path else {}


@contextlib.contextmanager
def importable(board: boards.Board | None) -> Iterator[None]:
    """For the firmware on CPython."""
    if not (path := boards.own_file(board, "driver") if board else None):
        yield
        return
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    try:
        with boards.running(path):
            exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
            yield
    finally:
        del sys.modules[_MODULE]
