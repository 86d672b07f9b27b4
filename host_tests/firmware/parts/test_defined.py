"""A part from a file does what the file says, on every runtime and board."""

import logging
import zlib
from itertools import pairwise

import pytest

from cellguard import store
from cellguard.errors import SettingError
from cellguard_tools import BadInputError, Inputs, boards, open_target
from cellguard_tools.bench import tour
from cellguard_tools.files import shipped
from cellguard_tools.parts.configure import configure
from cellguard_tools.targets import Rig
from cellguard_tools.targets.playback import play
from support.monitors import BQ, LTC
from support.part_files import ACME, random_part, random_rows, write
from support.plain_protector import STEP_US, PlainProtector
from support.steps import MS
from support.unix_port import needs_unix_port

TEMPLATE = shipped.PART_TEMPLATE
EMULATED = pytest.param("rp2040", marks=[pytest.mark.emulator, pytest.mark.slow])


def run(rig, settings, rows):
    with rig.start(settings, rows[0].inputs) as target:
        return list(play(target, rows))


def story(events):
    return [(event.t_us, event.co, event.do, *event.faults) for event in events]


@pytest.mark.parametrize("number", range(3))
def test_a_random_part_does_what_a_plain_protector_does(tmp_path, seed, number):
    document = random_part(3 * seed + number)
    rows, plain = random_rows(document, seed, 60), PlainProtector(document)
    with open_target(write(tmp_path, document), inputs=rows[0].inputs) as target:
        for row, following in pairwise(rows):
            target.apply(row.inputs)
            for elapsed_us in (0, *[STEP_US] * ((following.t_us - row.t_us) // STEP_US)):
                target.advance(elapsed_us)
                plain.step(row.inputs, elapsed_us)
                outputs = target.outputs
                assert (outputs.co, outputs.do, set(outputs.faults)) == plain.state, target.now_us


def test_the_random_parts_trip_and_release_every_fault(tmp_path):
    released = set()
    for seed in range(12):
        document = random_part(seed)
        events = run(Rig(), configure(write(tmp_path, document)), random_rows(document, seed // 3, 60))
        released |= {name for before, now in pairwise(events) for name in {*before.faults} - {*now.faults}}
    assert len(released) == 13


@needs_unix_port
def test_micropython_gives_the_events_of_host(tmp_path, seed):
    document = random_part(seed)
    settings, rows = configure(write(tmp_path, document)), random_rows(document, seed)
    assert run(Rig("micropython"), settings, rows) == run(Rig(), settings, rows)


@pytest.mark.emulator
@pytest.mark.slow
@pytest.mark.sample(1, "variants")
@pytest.mark.parametrize(
    "part", [*shipped.part_files(), TEMPLATE], ids=lambda part: getattr(part, "stem", part)
)
def test_rp2040_trips_and_releases_every_fault_as_host_does(part):
    settings = tour.hurried(configure(part, changes={"fet_check": "off"}))
    rows = tour.tour(settings, boards.lags(boards.load("pico-adc")))
    emulated, expected = (run(Rig(target, "pico-adc"), settings, rows) for target in ("rp2040", "host"))
    assert {name for event in emulated for name in event.faults} >= settings.part.tables.keys() - {
        "vm",
        "balancing",
    }
    assert emulated[-1].same_state(emulated[0])
    for one, other in ((expected, emulated), (emulated, expected)):
        for state, following in pairwise(one):
            if following.t_us - state.t_us > 3000:
                assert [event for event in other if event.t_us <= state.t_us + 1500][-1].same_state(state)


@pytest.mark.parametrize("target", ["host", EMULATED])
def test_a_fast_trip_cuts_only_its_own_fet_at_any_phase_of_the_tick(target):
    quick = {"short_release_delay_ms": 3, "charge_oc2_release_delay_ms": 3}
    with open_target(TEMPLATE, settings=quick, target=target, board="pico-adc") as protector:
        for phase_us in range(0, 500, 83):
            for sense_mv, delay_us, state in (
                (-500, 250, (False, True, "charge_oc2")),
                (1200, 300, (True, False, "short_circuit")),
            ):
                protector.advance((phase_us - protector.now_us) % 500)
                step_us = protector.now_us
                protector.set(sense_mv=sense_mv)
                [cut] = story(protector.advance(2 * MS))
                assert cut == (pytest.approx(step_us + delay_us, abs=15), *state)
                protector.set(sense_mv=0)
                assert [each[1:] for each in story(protector.advance(6 * MS))] == [(True, True)]


@pytest.mark.parametrize("delay_ms", [0.7, 1])
def test_the_adc_s_backup_does_not_cut_a_long_fast_delay_short(delay_ms):
    for phase_us in range(0, 500, 50):
        with open_target("BQ77915", settings={"short_delay_ms": delay_ms}, board="pico-adc") as target:
            target.advance(phase_us)
            target.set(sense_mv=1000)
            [cut] = target.advance(10 * MS)
            assert cut.faults == ("short_circuit",)
            assert cut.t_us - phase_us == pytest.approx(1000 * delay_ms, abs=30)


@pytest.mark.parametrize("board", ["pico-adc", LTC])
@pytest.mark.parametrize(("part", "cells", "delay_ms"), [("BQ29700", 1, 144), ("HY2120", 2, 110)])
def test_one_and_two_cells_are_protected_on_a_board(part, cells, delay_ms, board):
    lag_ms = {"pico-adc": 5, LTC: 58}[board]
    for cell in range(1, cells + 1):
        with open_target(part, board=board, noise_seed=cell) as target:
            assert target.advance(200 * MS) == []
            target.set(**{f"cell{cell}_v": 2.6})
            [trip] = target.advance(300 * MS)
            assert trip.faults == ("overdischarge",) and 0 <= trip.t_us / MS - 200 - delay_ms <= lag_ms


@pytest.mark.parametrize("board", ["pico-adc", LTC])
@pytest.mark.parametrize(("part", "tap"), [("DW01A", 1), ("HY2120", 1), ("HY2120", 2)])
def test_a_board_cuts_both_fets_for_an_open_tap_though_the_part_has_no_such_protection(part, tap, board):
    with open_target(part, board=board) as target:
        target.set(open_taps=[tap])
        target.advance(300 * MS)
        assert story([target.outputs])[0][1:] == (False, False, "open_wire")
        target.set(open_taps=[])
        assert story(target.advance(300 * MS))[-1][1:] == (True, True)


@pytest.mark.parametrize(
    ("board", "settings", "message"),
    [
        (BQ, {}, "needs at least 3 cells, not 1"),
        ("pico-adc", {"uv_delay_ms": 0.4}, r"tick is too slow for DW01A's uv_delay_ms=0.4 .*uv_delay_ms=1\)"),
        ("pico-adc", {"short_delay_ms": 0.02}, "guard is too slow for DW01A's short_delay_ms=0.02"),
        ("pico-adc", {"short_mv": 1200}, "amplifier cannot show DW01A's short_mv=1200"),
        ("pico-adc", {"charger_mv": -1100}, "VM input cannot show"),
    ],
)
def test_what_a_board_cannot_do_is_refused(board, settings, message):
    with pytest.raises(BadInputError, match=message):
        open_target("DW01A", settings=settings, board=board)


def test_a_board_takes_the_nearest_value_within_the_file_s_limits_and_says_so(caplog):
    """The amplifier reaches (0.95 × 3300 - 1100) / 2 = 1017 mV, and the datasheet allows 1000 to 1700."""
    with caplog.at_level(logging.WARNING), open_target("DW01A", board="pico-adc") as target:
        target.set(sense_mv=1090)
        [cut] = target.advance(MS)
    assert cut.faults == ("short_circuit",)
    assert "runs with short_mv=1010" in caplog.text and "runs with short_delay_ms=0.037" in caplog.text


def test_bleeding_stretches_no_delay():
    with open_target(TEMPLATE, inputs=Inputs([4.2, 4.2, 3.9], vm_v=0)) as target:
        assert [event.balance for event in target.advance(270 * MS)] == [(1,), (), (2,), ()]
        target.set(cell1_v=4.3)
        [trip, *_] = target.advance(1100 * MS)
        assert (trip.t_us, trip.faults) == (1270 * MS, ("overcharge",))
        assert any(event.balance for event in target.advance(100 * MS))


def test_a_level_in_amperes_stays_so_many_amperes_with_another_shunt(tmp_path):
    path = write(tmp_path, ACME.replace("level_mv = 800", "level_a = 100"))
    assert [
        configure(path, None, changes).short_mv for changes in ({}, {"shunt_mohm": 2}, {"short_mv": 90})
    ] == [
        500,
        200,
        90,
    ]


# What users have stored must go on opening, so never edit this.
STORED = (
    '{"format": 2, "part": "ACME-3S", "cells": 3, "set": {"ov_delay_ms": "0.5s"}, '
    '"definition": {"format": 1, '
    '"name": "ACME-3S", "file": {"name": "acme.toml", "sha256": "00"}, "cells": [3, 4], "shunt_mohm": 2, '
    '"timers": "restart", "ntc": [100000, 3950], "tables": {"vm": {"load_mv": 100, "charger_mv": -100}, '
    '"overcharge": {"level_mv": 4250, "release_mv": 4100, "delay_ms": 1000, "release_delay_ms": 20, '
    '"load_releases": true}, "charge_oc1": {"level_a": -10, "delay_ms": 8, "release_delay_ms": 0, '
    '"release": "load", "off": "both"}, "ntc_open": {"delay_ms": 5, "release_delay_ms": 5}}}}'
)


def sealed(text):
    return f"{text}\n{zlib.crc32(text.encode()):08x}\n".encode()


def test_settings_of_format_2_open_whole():
    settings = store.decode(sealed(STORED))
    assert (settings.ov_mv, settings.ov_delay_ms, settings.charge_oc1_mv) == (4250, 500, -20)
    assert settings.part.ntc.ohm(50) == pytest.approx(35_880, rel=0.001)
    assert store.encode(settings) == sealed(STORED)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{"format": 1,', '{"format": 2,', "format 2; update the firmware"),
        ('"level_mv": 4250', '"level_mv": 42500', "ov_mv is 42500"),
        ('"cells": [3, 4]', '"cells": [3, 21]', "cells takes 1 to 20"),
    ],
)
def test_the_board_does_not_rely_on_the_host_to_have_checked_a_part(old, new, message):
    with pytest.raises(SettingError, match=message):
        store.decode(sealed(STORED.replace(old, new)))
