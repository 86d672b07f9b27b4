"""`Logic` gives the events of the target `host`, on CPython and on a MicroPython that has no viper."""

import json
import random
import re
import shutil
import subprocess
from dataclasses import astuple, replace
from pathlib import Path

import pytest

from cellguard import store
from cellguard_tools import open_target
from cellguard_tools.core.inputs import Row
from cellguard_tools.files import shipped
from cellguard_tools.parts.configure import configure
from cellguard_tools.targets import playback, unix_port
from firmware import play_logic
from support import datasheets
from support.part_files import random_part, random_rows, write
from support.random_runs import FAMILIES, random_run
from support.unix_port import needs_unix_port

KINDS = (*FAMILIES, "cascade", "slave", "file", "shipped")


def make_run(kind, seed, folder, part=None):
    """The part for `host` and for `Logic`, its settings, and rows that give VM."""
    rng = random.Random(seed)
    settings = {"timers": rng.choice(("restart", "count_down"))}
    if kind in ("file", "shipped"):
        document = random_part(seed)
        if kind == "shipped":
            name = sorted(shipped.part_files())[seed % len(shipped.part_files())]
            return name, name, settings, random_rows(document | {"cells": [configure(name).cells]}, seed)
        path, compiled = write(folder, document), folder / f"{seed}.txt"
        compiled.write_bytes(store.encode(configure(path)))
        return path, str(compiled), settings, random_rows(document, seed)
    chosen, rows = random_run(kind if kind in FAMILIES else "HM8256", seed, rows=50)
    count = {"cascade": rng.randint(11, 20), "slave": rng.randint(3, 5)}.get(
        kind, len(rows[0].inputs.cells_v)
    )
    if kind not in FAMILIES:
        settings |= {"role": "slave"} if kind == "slave" else {"bal_pins": "on"}

    def adapted(inputs):
        return replace(
            inputs,
            cells_v=(inputs.cells_v * 7)[:count],
            vm_v=inputs.vm_v or 0,
            open_taps=[tap for tap in inputs.open_taps if tap <= count],
            bali=rng.choice((None, None, None, True, False)),
        )

    return part or chosen, part or chosen, settings, [Row(t_us, adapted(inputs)) for t_us, inputs in rows]


def keywords(inputs):
    return {
        "cells_mv": [round(cell_v * 1000) for cell_v in inputs.cells_v],
        "sense_uv": round(inputs.sense_mv * 1000),
        "vm_uv": round(inputs.vm_v * 1e6),
        "chse_uv": None if inputs.chse_v is None else round(inputs.chse_v * 1e6),
    } | {
        name: getattr(inputs, name)
        for name in ("temp0_c", "temp1_c", "open_taps", "ctlc", "ctld", "doin", "bali")
    }


def host_and_calls(kind, seed, folder, part=None):
    """The host's events, and uneven steps that include each event's time and the microsecond before."""
    for_host, part, settings, rows = make_run(kind, seed, folder, part)
    with open_target(for_host, settings=settings, inputs=rows[0].inputs) as target:
        events = list(playback.play(target, rows))
    rng = random.Random(seed)
    times = {max(event.t_us - early, 0) for event in events for early in (0, 1)}
    times |= {rng.randint(0, rows[-1].t_us) for _ in range(50)}
    period = rng.choice((1 << 30, 1 << 32, 1 << 62))
    start_us = (period if period < 1 << 62 else 1 << 40) - rows[-1].t_us // 2
    calls = []
    for row, following in zip(rows, [*rows[1:], rows[-1]], strict=True):
        inside = sorted(t_us for t_us in times if row.t_us < t_us < following.t_us)
        inputs = keywords(row.inputs)
        calls += [(t_us, (start_us + t_us) % period, inputs) for t_us in (row.t_us, *inside, following.t_us)]
    return plain([astuple(event) for event in events]), (part, len(rows[0].inputs.cells_v), settings, calls)


def plain(value):
    return json.loads(json.dumps(value))


def as_events(seen):
    """As a target gives them: the last state of each instant, if that is a change."""
    last = list({state[0]: state for state in plain(seen)}.values())
    return [state for state, before in zip(last, [[], *last], strict=False) if state[1:] != before[1:]]


@pytest.mark.parametrize("kind", KINDS)
def test_the_events_are_those_of_host(kind, seed, tmp_path):
    expected, run = host_and_calls(kind, seed, tmp_path)
    assert as_events(play_logic.play(*run)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("part", datasheets.PARTS)
def test_so_they_are_for_every_variant(part, tmp_path):
    [family] = [family for family in FAMILIES if part.startswith(family)]
    expected, run = host_and_calls(family, 1, tmp_path, part)
    assert as_events(play_logic.play(*run)) == expected


@needs_unix_port
@pytest.mark.parametrize(
    ("viper", "seeds"),
    [
        (False, range(1)),
        pytest.param(True, range(1), marks=pytest.mark.slow),
        pytest.param(False, range(1, 30), marks=pytest.mark.long("seeds")),
    ],
)
def test_and_on_micropython_with_no_hardware(viper, seeds, tmp_path):
    command = unix_port.interpreter()
    if viper and not unix_port.has_viper(command):
        pytest.skip("this Unix port has no viper")
    unix_port._stage(tmp_path, viper=True)
    shutil.rmtree(tmp_path / "cellguard/rp2040")
    for path in () if viper else tmp_path.rglob("*.py"):
        # Twice on a line, a decorator is a SyntaxError, as once is on a port that has no native emitter.
        path.write_bytes(re.sub(rb"(?m)^( *)(@micropython\.\w+)", rb"\1\2\2", path.read_bytes()))
    expected, runs = zip(
        *(host_and_calls(kind, seed, tmp_path) for kind in KINDS for seed in seeds), strict=True
    )
    (tmp_path / "runs.json").write_text(json.dumps(runs))
    script = shutil.copy(Path(play_logic.__file__), tmp_path)
    reply = json.loads(
        subprocess.check_output([*command, "-X", "heapsize=200M", script, tmp_path / "runs.json"])
    )
    assert reply["engine"] == ("cellguard.engine" if viper else "cellguard.bytecode_engine")
    assert [as_events(seen) for seen in reply["events"]] == list(expected)
    assert reply["bytes_a_step"] <= 64
