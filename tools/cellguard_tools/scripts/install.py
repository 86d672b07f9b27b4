"""Runs at a board's raw prompt, around an upload."""

import binascii
import hashlib
import json
import os
import sys

import machine


def survey(names: "list[str]", wanted: "list[str]") -> None:
    """Print the runtime, the digests of `names` and of the package's files, and the content of `wanted`."""
    runtime = sys.implementation
    if sys.platform == "rp2" and "RP2040" in runtime._machine:
        machine.mem32[0x4005B000] = 1 << 30  # disarm any watchdog that an earlier program left
    found = {
        "runtime": [runtime.name, runtime.version[:3], runtime._machine, getattr(runtime, "_mpy", 0)],
        "top": os.listdir("/"),
        "digests": {name: _digest(name) for name in names + _files("cellguard")},
        "contents": {name: _start_of(name) for name in wanted},
    }
    json.dump(found, sys.stdout)  # in pieces: reading the files has left no gap in the heap for it whole


def rearrange(renames: "list[tuple[str, str]]", removals: "list[str]", folders: "list[str]") -> None:
    for old, new in renames:
        os.rename(old, new)
    for name in removals:
        os.remove(name)
    for name in folders:
        try:
            os.stat(name)
        except OSError:
            os.mkdir(name)


def _files(folder: str) -> "list[str]":
    names = []
    try:
        for entry in os.ilistdir(folder):
            name = folder + "/" + entry[0]
            names += _files(name) if entry[1] == 0x4000 else [name]
    except OSError:
        pass
    return names


def _digest(name: str) -> "str | None":
    digest = hashlib.sha256()
    try:
        with open(name, "rb") as file:
            while chunk := file.read(1024):
                digest.update(chunk)
    except OSError:
        return None
    return binascii.hexlify(digest.digest()).decode()


def _start_of(name: str) -> "str | None":
    try:
        with open(name, "rb") as file:
            return binascii.hexlify(file.read(6000)).decode()
    except OSError:
        return None
