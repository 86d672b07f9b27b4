"""Cellguard's firmware. All but `rp2040` also runs on CPython."""

VERSION = "0.1.0"
