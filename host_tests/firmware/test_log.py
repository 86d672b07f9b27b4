"""The event log: what the tick records, and its file."""

import struct
import zlib

import pytest

from cellguard import engine, log
from support.steps import MS, REST_V, SECOND, Bench


class Logged(Bench):
    """The log's part of the tick, after each step of the engine."""

    def __init__(self, part="FH8254-A", saved=None, **options):
        super().__init__(part, **options)
        self.log = log.Log(saved)
        self.log.begin(self.target._settings.cells, self.target._settings.pins, 7 * SECOND)
        protector = self.target.protector
        step = protector.interrupt
        protector.interrupt = lambda: (step(), log.record(self.log.ring, protector.table))
        self.wait(0)

    def short_and_release(self):
        self.trips("short_circuit", 300, sense_mv=700)
        self.releases("short_circuit", 200 * MS, sense_mv=0)


def test_an_event_has_its_time_its_outputs_and_the_readings_at_that_moment():
    chip = Logged("HM8256-AAA", cells=3)
    chip.wait(90 * SECOND)
    chip.wait(SECOND, cell2_v=2.5, sense_mv=-12, vm_v=0.1, chse_v=-0.2, temp0_c=31.25, temp1_c=None)
    assert (chip.log.count, chip.log.event(1)["t_us"]) == (2, 7 * SECOND)
    assert chip.log.event(2) == {
        **{"number": 2, "boot": 1, "t_us": 97 * SECOND + 100 * MS},
        **{"co": True, "do": False, "faults": ["overdischarge"], "sleep": False, "held": False},
        **{"cells_mv": [3400, 2500, 3400], "sense_uv": -12_000, "vm_uv": 100_000, "chse_uv": -200_000},
        **{"temp0_c": 31.25, "temp1_c": None, "open_taps": (), "stall_cause": None},
    }


def test_bleeding_is_not_an_event():
    chip = Logged("HM8256-AAA")
    assert chip.wait(SECOND, cell1_v=4.22)
    assert chip.log.count == 1


def test_a_hold_is_marked_and_cannot_turn_a_fet_on():
    chip = Logged(start={"cell1_v": 4.4})
    for held, do in ((engine.DO_OFF, False), (0, True)):
        chip.target.protector.table[engine.HELD] = held
        chip.wait(MS)
        event = chip.log.event(chip.log.count)
        assert (event["co"], event["do"], event["held"]) == (False, do, bool(held))


def test_the_last_64_are_kept():
    chip = Logged()
    for _ in range(50):
        chip.short_and_release()
    assert [number for number in range(-1, 110) if chip.log.event(number)] == list(range(38, 102))
    assert chip.log.event(38)["t_us"] == 7 * SECOND + 18 * 200_300 + 300


def test_a_saved_log_goes_on_after_a_reset_with_another_part():
    before = Logged()
    before.short_and_release()
    after = Logged("HM8250A", saved=b"".join(before.log.to_save(0)))
    assert [after.log.event(number) for number in (1, 2, 3)] == [before.log.event(n) for n in (1, 2, 3)]
    assert (after.log.event(4)["boot"], after.log.event(4)["cells_mv"]) == (2, [1000 * REST_V] * 10)
    assert (after.log.unsaved, after.log.problem) == (1, None)


def format_1(format_=1):
    """Built from docs/firmware.md. Logs that boards have saved must go on opening, so never edit this."""
    zero = 2**29
    record = [3, 60, 250_000, 0b10001, 0b1011, 4 | 1 << 8]
    record += [4_300_000, 3_500_000, 3_400_000, 3_300_000] + [0] * 16
    record += [zero + 700_000, zero - 1000, zero, 29_815, 0, 0b100, 1]
    body = struct.pack(f"<{2 + 64 * 33}I", format_, 1, *record, *[0] * (63 * 33))
    return body + struct.pack("<I", zlib.crc32(body))


def test_format_1_opens():
    assert log.Log(format_1()).event(1) == {
        **{
            "number": 1,
            "boot": 3,
            "t_us": 60_250_000,
            "co": False,
            "do": False,
            "sleep": False,
            "held": True,
            "stall_cause": None,
        },
        **{"faults": ["overcharge", "short_circuit"], "cells_mv": [4300, 3500, 3400, 3300]},
        **{"sense_uv": 700_000, "vm_uv": -1000, "temp0_c": 25, "open_taps": (3,)},
    }


@pytest.mark.parametrize(
    "saved", [b"", format_1()[:-1], format_1().replace(b"\x3c", b"\x3d", 1), format_1(2)], ids=range(4)
)
def test_a_damaged_log_is_reported_and_not_believed(saved):
    damaged = log.Log(saved)
    assert (damaged.count, "log.bin was damaged" in damaged.problem) == (0, True)


def test_a_save_waits_until_nothing_has_changed_for_10_s():
    chip = Logged()
    chip.wait(93 * SECOND)
    chip.trips("open_wire", 10 * MS, open_taps=[1])
    assert [s for s in range(100, 113) if chip.log.save_is_due(s, reset_is_coming=False)] == [111, 112]


def test_an_hour_of_faults_is_saved_once_a_minute_and_not_in_the_first_10_s():
    chip, saves_s = Logged(), []
    for uptime_s in range(3600):
        if uptime_s % 3 == 0 and uptime_s < 3000:
            chip.short_and_release()
        if chip.log.save_is_due(uptime_s, reset_is_coming=True):
            chip.log.to_save(uptime_s)
            saves_s.append(uptime_s)
    assert saves_s == list(range(10, 3011, 60))


def test_a_stall_keeps_its_cause_through_a_save():
    chip = Logged("FH8254-A")
    table = chip.target.protector.table
    table[engine.STALL_CAUSE] = 32 + 7  # docs/firmware.md and stalls.py: GP7
    for stalled, duration_us in ((1, MS), (0, SECOND)):
        table[engine.GUARD_STALL] = stalled
        chip.wait(duration_us, sense_mv=0)
    saved = log.Log(b"".join(chip.log.to_save(0)))
    causes = [saved.event(number)["stall_cause"] for number in (1, 2, 3)]
    assert causes == [None, "the program took GP7, which is Cellguard's", None]
