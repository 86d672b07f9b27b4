"""Runs on the emulated RP2040: times recorded steps of the engine, as viper and as bytecode."""

import time
from array import array

import machine

from cellguard import engine, plain_engine  # type: ignore[attr-defined]  # made by the benchmark
from cellguard.compat import micropython, ptr32


@micropython.viper
def stage_us(stage: object, table: object) -> int:
    timer_us = ptr32(0x40054028)
    start_us = timer_us[0]
    stage(table)  # type: ignore[operator]  # viper knows no finer type than object
    return int(timer_us[0] - start_us)


def slowest_steps_us() -> "list[int]":
    slowest_us = [0, 0]
    with open("steps.bin", "rb") as steps:
        recorded = array("I", bytes(int.from_bytes(steps.read(4), "little")))
        while steps.readinto(recorded):
            for index, module in enumerate((engine, plain_engine)):
                table = recorded[:]
                interrupts = machine.disable_irq()
                took_us = sum([stage_us(stage, table) for stage in module.stages(table)])
                machine.enable_irq(interrupts)
                slowest_us[index] = max(slowest_us[index], took_us)
    return slowest_us


time.sleep_ms(100)  # for USB to come up
print(slowest_steps_us())
