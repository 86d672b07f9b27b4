"""Skips what needs MicroPython's Unix port, where there is none."""

import pytest

from cellguard_tools import UnavailableError
from cellguard_tools.targets import unix_port

try:
    unix_port.interpreter()
    _MISSING = ""
except UnavailableError as error:
    _MISSING = str(error)
needs_unix_port = pytest.mark.skipif(bool(_MISSING), reason=_MISSING)
