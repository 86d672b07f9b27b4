"""The part of the firmware that needs the chip: the guard, the pins, the tick and the main loop."""
