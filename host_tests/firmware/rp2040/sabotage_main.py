"""main.py as shipped, with a console request that breaks the firmware in a chosen way."""

import time

import machine

from cellguard import Protector
from cellguard.rp2040.requests import Requests

hoard = None
moment = machine.Pin(23, machine.Pin.OUT, value=0)


def stop_timer():
    moment.on()
    protector._device.protection._tick.timer.deinit()


def raise_in_tick():
    moment.on()
    protector._device.protection._tick.timer.init(freq=2000, callback=lambda timer: 1 // 0, hard=True)


def hang_cpu():
    machine.disable_irq()
    moment.on()
    while True:
        pass


def hang_main_loop():
    moment.on()
    while True:
        time.sleep_ms(100)


def exhaust_memory():
    global hoard
    size = 1 << 16
    while size:
        protector._device.alive()  # or the watchdog would come first
        try:
            hoard = (hoard, bytearray(size))
        except MemoryError:
            size //= 2
    moment.on()
    while True:
        hoard = (hoard,)


def soft_reset():
    moment.on()
    machine.soft_reset()


def watchdog_reset():
    moment.on()
    machine.reset()


def answer(requests, words):
    if words[:1] == ["sabotage"]:
        globals()[words[1]]()
        return {}
    return usual_answer(requests, words)


usual_answer, Requests.answer = Requests.answer, answer
with Protector(console=True, watchdog_ms=1000) as protector:
    while True:
        protector.poll(wait_ms=1000)
