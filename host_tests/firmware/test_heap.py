import json
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from cellguard import faults, store
from cellguard_tools import Event, boards
from cellguard_tools.bench import tour
from cellguard_tools.configure import configure
from cellguard_tools.models import terminals
from cellguard_tools.models.circuit import Circuit
from cellguard_tools.targets import unix_port
from support import datasheets
from support.unix_port import needs_unix_port


@needs_unix_port
@pytest.mark.parametrize("part", ["HM8250A", "FH8254-A", "HM8256-AAA"])
def test_a_million_ticks_with_faults_coming_and_going_leave_the_heap_as_it_was(tmp_path, part):
    settings, board = tour.hurried(configure(part)), boards.load("pico-adc")
    model, scans = Circuit(board, settings), []
    rows = tour.tour(settings)
    for before, (row, following) in zip([rows[0], *rows], pairwise(rows), strict=False):
        pull = "up" if before.inputs.sense_mv < 0 else None  # as after a charge overcurrent
        pins = terminals.resolve(row.inputs, Event(0, co=True, do=True, vm_pull=pull))
        model.apply(pins, ())
        controls = [int(level) for level in terminals.logic_levels(pins).values()]
        scans.append([model.scan(), controls, (following.t_us - row.t_us) // 500])

    command = unix_port.interpreter()
    unix_port._stage(tmp_path, viper=unix_port.has_viper(command))
    script = shutil.copy(Path(__file__).with_name("heap_soak.py"), tmp_path)
    request = json.dumps([store.encode(settings).decode(), board, scans])
    ticks, lost_bytes, events, seen = json.loads(
        subprocess.check_output([*command, script], input=request, text=True)
    )
    assert (ticks >= 1_000_000, lost_bytes) == (True, 0)
    assert events > 500
    assert set(faults.names_in(seen)) == set(datasheets.turns_off(part))
