"""Cellguard: protect the pack until Ctrl-C."""

from cellguard.rp2040.device import Device

device = Device()
device.run()
