"""A bench technician in software. docs/conformance.md describes the procedures."""
