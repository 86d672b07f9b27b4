"""Runs on MicroPython's Unix port: a VirtualProtector that answers one JSON line with another."""

import json
import sys

import micropython

from cellguard import store
from cellguard.virtual import VirtualProtector


class HeapLockedProtector(VirtualProtector):
    """An allocation in the tick raises MemoryError, as it would in a hard interrupt."""

    def tick(self, clock_us: int) -> None:
        micropython.heap_lock()
        try:
            VirtualProtector.tick(self, clock_us)
        finally:
            micropython.heap_unlock()

    def measure(self, outcome: int) -> None:
        micropython.heap_lock()
        try:
            VirtualProtector.measure(self, outcome)
        finally:
            micropython.heap_unlock()

    def next_change(self, until_us: int) -> "list[int] | None":
        changed = self.run(until_us)
        status, bleeding = self.outputs()
        return [self.now_us, status, bleeding] if changed else None


def serve() -> None:
    stored, board, options = json.loads(sys.stdin.readline())
    protector = HeapLockedProtector(store.decode(stored.encode()), board, **options)
    print("null")
    while line := sys.stdin.readline():
        request = json.loads(line)
        print(json.dumps(getattr(protector, request[0])(*request[1:])))


serve()
