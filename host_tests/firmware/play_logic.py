"""Runs on any Python: gives `Logic` the calls in a JSON file, and prints the outputs at each change."""

import gc
import json
import sys

from cellguard import Logic

OUTPUTS = ("co", "do", "faults", "balance", "sleep", "vm_pull", "dout", "balo", "bali")


def play(part, cells, settings, calls):
    logic, seen = Logic(part, cells, settings), []
    for t_us, now_us, inputs in calls:
        if logic.step(now_us, **inputs) or not seen:
            seen.append([t_us] + [getattr(logic, name) for name in OUTPUTS])
    return seen


def bytes_a_step():
    logic, cells_mv = Logic("HM8256-AAA", 20), [3700] * 20
    logic.step(0, cells_mv)
    gc.collect()
    gc.disable()
    before = gc.mem_alloc()
    for step in range(100):
        logic.step(1000 * step, cells_mv, sense_uv=step, temp0_c=30)
    return (gc.mem_alloc() - before) // 100


if __name__ == "__main__":
    with open(sys.argv[1]) as file:
        events = [play(*run) for run in json.load(file)]
    engine = sys.modules["cellguard.engine"].__name__
    print(json.dumps({"events": events, "engine": engine, "bytes_a_step": bytes_a_step()}))
