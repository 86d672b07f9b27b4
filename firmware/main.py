"""Protect the pack until Ctrl-C."""

from cellguard.rp2040.device import main

device = main()
if device:
    device.run()
