"""Benchmarks on the emulated RP2040. docs/benchmarks.md gives the method."""
