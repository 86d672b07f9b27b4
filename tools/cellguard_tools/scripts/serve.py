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


def serve() -> None:
    stored, board, timing = json.loads(sys.stdin.readline())
    protector = HeapLockedProtector(store.decode(stored.encode()), board, **timing)
    print("null")
    while line := sys.stdin.readline():
        inputs, until_us = json.loads(line)
        if inputs:
            protector.load(*inputs)
        changed = protector.run(until_us)
        status, bleeding = protector.outputs()
        print(json.dumps([protector.now_us, status, bleeding] if changed else None))


serve()
