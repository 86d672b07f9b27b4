"""An emulated board on a pack, with its console, watched at its pins."""

import os
import pickle
import traceback

from cellguard_tools import Inputs, boards
from cellguard_tools.device.emulated_link import EmulatedLink
from cellguard_tools.emulator.emulated_board import GUARD_COMMAND_REGISTER, EmulatedBoard
from cellguard_tools.emulator.server import Pack
from cellguard_tools.image import filesystem, runtime
from cellguard_tools.parts.configure import configure
from support.steps import REST_V

NS_A_MS = 1_000_000
BOTH_ON, BOTH_OFF = (True, True), (False, False)
PROMPT = b">>> "


class Wired:
    """A file in `files` replaces the build's, and None removes it."""

    def __init__(
        self,
        part="FH8254-A",
        *,
        cells=None,
        settings=None,
        files=None,
        volume=None,
        board="pico-adc",
        seed=None,
        **start,
    ):
        configured, circuit = configure(part, cells, settings), boards.load(board)
        contents = filesystem.board_files(circuit, configured) | (files or {})
        volume = volume or filesystem.image(
            {name: data for name, data in contents.items() if data is not None}
        )
        self.board = EmulatedBoard(circuit, configured, runtime.require_image(), volume, seed)
        self.name, self.pico = board, self.board.pico
        pico = self.pico
        self.rest = Inputs((REST_V,) * 20)
        self.pack = Pack(self.board, self.rest.changed(**start))
        self.link = EmulatedLink(pico)
        self.ask = self.link.ask

        self.edges, self.ticks_ns, self.resets_ns, self.flash_writes = [(0, BOTH_OFF)], [], [], []
        self.erase_ms = 0
        self.board.on_output_edge(self._on_edge)
        pico.on_pio_write(GUARD_COMMAND_REGISTER, lambda: self.ticks_ns.append(pico.now_ns))
        pico.on_reset(lambda: self.resets_ns.append(pico.now_ns))
        pico.on_flash_write(self._on_flash_write)

    @property
    def fets(self):
        return self.board.fets()

    @property
    def watchdog_armed(self):
        return bool(self.pico.read_word(0x40058000) >> 30 & 1)

    def set(self, **changes):
        self.pack.set(self.pack.inputs.changed(**changes))

    def run(self, duration_ms):
        self.pico.run(self.pico.now_ns + round(duration_ms * NS_A_MS))

    def run_until(self, done, limit_ms=2500):
        limit_ns = self.pico.now_ns + limit_ms * NS_A_MS
        while not done():
            assert self.pico.now_ns < limit_ns, bytes(self.pico.usb.received[-400:])
            self.run(1)
        return self

    def protecting(self):
        """Runs until the next tick."""
        count = len(self.ticks_ns)
        return self.run_until(lambda: len(self.ticks_ns) > count)

    def unordered_rises(self):
        """The times at which a FET came on other than on a tick's command."""
        return [
            at_ns
            for (_, before), (at_ns, after) in zip(self.edges, self.edges[1:], strict=False)
            if any(now > was for now, was in zip(after, before, strict=True))
            and not any(0 <= at_ns - tick_ns < 2000 for tick_ns in self.ticks_ns)
        ]

    def _on_edge(self):
        if self.fets != self.edges[-1][1]:
            self.edges.append((self.pico.now_ns, self.fets))

    def _on_flash_write(self, kind):
        self.flash_writes.append((self.pico.now_ns, kind, self.fets))
        return self.erase_ms * NS_A_MS if kind == "erase" else 0


def in_a_copy(experiment):
    """Runs it in a forked process, so that one boot serves many experiments, and returns its result."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            outcome = (True, experiment())
        except BaseException:
            outcome = (False, traceback.format_exc())
        with os.fdopen(writer, "wb") as pipe:
            pickle.dump(outcome, pipe)
        os._exit(0)
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        succeeded, result = pickle.load(pipe)
    os.waitpid(child, 0)
    assert succeeded, result
    return result
