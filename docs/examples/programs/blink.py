"""Prints each event to the REPL, and blinks the Pico's LED while there is a fault."""

import time

from machine import Pin

from cellguard import Protector

led = Pin("LED", Pin.OUT, value=0)
faults: "tuple[str, ...]" = ()
is_lit = False

with Protector() as protector:
    while True:
        for event in protector.poll():
            faults = event["faults"]
            fets = f"CO {'on' if event['co'] else 'off'}, DO {'on' if event['do'] else 'off'}"
            print(f"{event['t_us'] / 1e6:.3f} s: {fets}, faults: {', '.join(faults) or 'none'}")
            if event["stall_cause"]:
                print("  because", event["stall_cause"])
        is_lit = bool(faults) and not is_lit
        led.value(is_lit)
        time.sleep_ms(100)  # the protection does not wait for this loop
