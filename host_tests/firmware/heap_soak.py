"""Runs on MicroPython's Unix port: a million ticks of pico-adc's conversion, the engine and the log."""

import gc
import json
import sys

from cellguard import engine, log, store
from cellguard.virtual import VirtualBoard


def soak():
    stored, board, scans = json.loads(sys.stdin.readline())
    settings = store.decode(stored.encode())
    protector, events = VirtualBoard(settings, board), log.Log()
    events.begin(settings.cells, settings.pins, 0)
    while not protector.tick(500, scans[0][0], 0, [], scans[0][1], 0)[-1]:
        pass
    ticks = faults = 0
    free_bytes = 0
    while ticks < 1_000_000:
        if ticks and not free_bytes:  # after one round, so that the loop's own objects count on both sides
            gc.collect()
            free_bytes = gc.mem_free()
        for codes, controls, count in scans:
            protector.tick(500, codes, 0, [], controls, 0)
            for _ in range(count):
                ticks += 1
                protector.table[engine.NOW_US] = (protector.table[engine.NOW_US] + 500) & engine.CLOCK_MASK
                protector.interrupt()
                log.record(events.ring, protector.table)
                faults |= protector.table[engine.STATUS]
    gc.collect()
    lost_bytes = free_bytes - gc.mem_free()
    print(json.dumps([ticks, lost_bytes, events.count, faults]))


soak()
