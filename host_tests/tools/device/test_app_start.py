"""What `flash` learns from a program that has no console. test_on_a_port.py has it with a real one."""

import pytest

from cellguard_tools.device import app_start
from cellguard_tools.device.link import GoneError, Link

TRACEBACK = ["Traceback (most recent call last):", '  File "main.py", line 3, in <module>', "KeyError: cels"]
RESTART = "MicroPython v1.27.0\r\n>>> \r\nMPY: soft reboot\r\n"
DIED = "50 %" + "\r\n".join(TRACEBACK) + "\r\n"


class Printing(Link):
    """Each read takes a second, and gets a few bytes."""

    def __init__(self, text, vanishes):
        super().__init__("the port", 100)
        self._text, self._vanishes, self._time_s = text.encode(), vanishes, 0

    def close(self):
        pass

    def _send(self, data):
        pass

    def _receive(self):
        if self._vanishes and not self._text:
            raise GoneError
        piece, self._text, self._time_s = self._text[:7], self._text[7:], self._time_s + 1
        return piece

    def _now_s(self):
        return self._time_s


@pytest.mark.parametrize(
    ("text", "vanishes", "expected"),
    [
        ('3700\r\n{"ok": true}\r\n[1]\r\n' * 50, False, ([], False, False)),
        (DIED + "MicroPython v1.27.0\r\n>>> ", False, (TRACEBACK, True, False)),
        (DIED + "  going on\r\n", False, (TRACEBACK, False, False)),
        ("done\r\nMicroPython v1.27.0\r\n>>> ", False, ([], True, False)),
        (DIED, True, (TRACEBACK, False, True)),
    ],
)
def test_it_tells_an_app_that_runs_from_one_that_died_ended_or_reset(text, vanishes, expected):
    assert app_start.watch(Printing(RESTART + text, vanishes)) == (None, *expected)
