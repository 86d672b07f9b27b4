"""Runs on MicroPython's Unix port: a million ticks of pico-adc's conversion, the engine and the log."""

import gc
import json
import sys

from cellguard import engine, log, store
from cellguard.virtual import VirtualProtector


def soak():
    stored, board, scans = json.loads(sys.stdin.readline())
    settings = store.decode(stored.encode())
    protector, events = VirtualProtector(settings, board), log.Log()
    events.begin(settings, 0)
    ticks = faults = 0
    gc.collect()
    free_bytes = gc.mem_free()
    while ticks < 1_000_000:
        for codes, controls, count in scans:
            protector.load(codes, controls)
            for _ in range(count):
                ticks += 1
                protector.tick(ticks * 500 & engine.CLOCK_MASK)
                log.record(events.ring, protector.table)
                faults |= protector.table[engine.STATUS]
    gc.collect()
    lost_bytes = free_bytes - gc.mem_free()
    print(json.dumps([ticks, lost_bytes, events.count, faults]))


soak()
