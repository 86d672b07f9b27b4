"""The main loop: it keeps the watchdog fed, serves the console, and leaves the board safe on any exit."""

import gc
import time

from micropython import kbd_intr

from cellguard import faults, log, store
from cellguard.compat import TYPE_CHECKING, const, micropython
from cellguard.console import Console, RequestError
from cellguard.options import SettingError
from cellguard.rp2040 import files, resets
from cellguard.rp2040.protection import ALL_OFF, Protection
from cellguard.rp2040.usb import UsbPort

if TYPE_CHECKING:
    from typing import Any, Sequence

    from cellguard.settings import Settings

_IDLE_MS = const(50)
_CTRL_C = const(3)


class Device:
    """Without valid files there is no `protection`, and `problem` says why."""

    def __init__(self) -> None:
        self.reset_cause = resets.cause()
        self.log = log.Log(files.read(log.FILE))
        self.board: "dict[str, Any] | None" = None
        self.stored: "Settings | None" = None
        self.protection: "Protection | None" = None
        self.problem: "str | None" = None
        self.stalled = False
        self._held_until_ms: "Any" = None
        self._console = Console(UsbPort(self.alive), self._answer)
        self._requests: "Any" = None
        self._load()

    def run(self) -> None:
        """Protect until Ctrl-C or an error."""
        ending = resets.FAILED
        try:
            kbd_intr(-1)  # the console takes Ctrl-C from here on
            resets.note(resets.RUNNING)
            self._watchdog = resets.arm_watchdog()
            self.start()
            while True:
                self.alive()
                self._console.serve(_IDLE_MS)
                self._save_log_if_due()
        except (KeyboardInterrupt, SystemExit):
            ending = resets.INTERRUPTED
            raise
        finally:
            self._stop(ending)

    @micropython.native  # it neither allocates nor looks for Ctrl-C, so nothing can cut it short
    def _stop(self, ending: int) -> None:
        if self.protection:
            self.protection.stop()
        resets.disarm_watchdog()  # or it would reset the board in the middle of an upload
        resets.note(ending)
        kbd_intr(_CTRL_C)

    def alive(self) -> None:
        """For anything in the main loop that may take long."""
        protection = self.protection
        if protection and not self.stalled and not protection.is_ticking():
            protection.stop()  # the guard has cut the FETs, but not the bleeders
            self.stalled = True
            resets.note(resets.STALLED)
        if not self.stalled:
            self._watchdog.feed()
        if self._held_until_ms is not None and time.ticks_diff(time.ticks_ms(), self._held_until_ms) >= 0:
            self.hold(0, 0)

    def _answer(self, words: "list[str]") -> "dict[str, Any]":
        if not self._requests:  # loaded only now, so that the protection starts sooner
            from cellguard.rp2040.requests import Requests

            self._requests = Requests(self)
        reply: "dict[str, Any]" = self._requests.answer(words)
        return reply

    # Settings

    def _load(self) -> None:
        try:
            self.board = store.unseal(store.BOARD_FILE, _required(store.BOARD_FILE))
            self.stored = store.decode(_required(store.SETTINGS_FILE))
        except SettingError as error:
            self.problem = str(error)
        else:
            self.prepare(self.stored)

    def _discard(self) -> None:
        if self.protection:
            self.protection.stop()
            self.protection.guard.disarm()
            self.protection = None
            gc.collect()
        self.problem = self._held_until_ms = None

    def restart(self) -> None:
        """From the files, with no fault latched. Only for `pico-bare`, which has no pack."""
        self._discard()
        self._load()
        self.start()

    def prepare(self, settings: "Settings", tripped: "Sequence[str]" = ()) -> None:
        """Stop any protection, and make a new one ready to start."""
        assert self.board is not None
        self._discard()
        try:
            settings.check_fits(self.board)
            self.protection = Protection(self.board, settings, tripped)
        except SettingError as error:
            self.problem = str(error)

    def start(self) -> None:
        if self.protection:
            self.protection.start(self.log)
        else:
            self._console.say({"notice": f"{faults.CONFIG}: {self.problem}. Both FETs stay off."})

    def save_settings(self, settings: "Settings") -> None:
        """The faults that are latched stay so, or a save would switch a FET on against them."""
        old = self.protection
        self.hold(ALL_OFF)
        try:
            self._write(store.SETTINGS_FILE, store.encode(settings))
        except RequestError:
            self.hold(0)
            raise
        self.stored = settings
        self.prepare(settings, old.tripped() if old else ())
        self.start()

    # Holding the FETs off, and the flash

    def hold(self, effects: int, for_ms: int = 0) -> None:
        """Until the next call, or `for_ms`."""
        self._held_until_ms = time.ticks_add(time.ticks_ms(), for_ms) if for_ms else None
        if self.protection:
            self.protection.hold(effects)

    def save_log(self) -> None:
        self.hold(ALL_OFF)
        try:
            self._write(log.FILE, self.log.to_save(resets.uptime_us() // 1_000_000))
        finally:
            self.hold(0)

    def _save_log_if_due(self) -> None:
        protection = self.protection
        if not protection or not protection.front_end.measures or self._held_until_ms is not None:
            return
        if any(protection.fets()) or not self.log.save_is_due(resets.uptime_us() // 1_000_000):
            return
        if self.stalled or protection.hold_if_both_off():
            try:
                self.save_log()
            except RequestError as error:
                self.log.problem = str(error)

    def _write(self, name: str, data: bytes) -> None:
        if self.protection and any(self.protection.fets()):
            raise RequestError(f"CO or DO is still high, so {name} was not written; check their wiring")
        self._watchdog = resets.arm_watchdog(for_flash=True)
        try:
            files.replace(name, data)
        except OSError as error:
            raise RequestError(f"{name} could not be written ({error}); the old one stands") from None
        finally:
            self._watchdog = resets.arm_watchdog()


def _required(name: str) -> bytes:
    data = files.read(name)
    if data is None:
        raise SettingError(f"{name} is missing")
    return data
