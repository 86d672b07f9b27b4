"""Cellguard: protect the pack until Ctrl-C."""

from cellguard import Protector

with Protector(console=True, watchdog_ms=1000) as protector:
    while True:
        protector.poll(wait_ms=1000)
