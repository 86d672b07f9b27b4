"""Models of what lies between the pack and the firmware."""
