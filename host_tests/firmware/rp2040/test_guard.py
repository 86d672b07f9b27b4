"""The guard, watched at the emulated pins."""

import random

import pytest

from support.emulated import CO_GPIO, DO_GPIO, HANG_GPIO, SABOTAGE, boot, rising_edges
from support.steps import MS

pytestmark = pytest.mark.emulator

QUICK_HM8256 = {"oc_release": "short"}
# Part, settings, release time, then for each direction: the step, its fault, the datasheet's
# min/typ/max, and whether CO stays on.
CASES = [
    ("HM8250A", {}, 205 * MS, [(1200, "short_circuit", (100, 200, 300), True)]),
    ("FH8254-A", {}, 205 * MS, [(800, "short_circuit", (100, 300, 600), True)]),
    (
        "HM8256-AAA",
        QUICK_HM8256,
        5 * MS,
        [(700, "discharge_oc2", (150, 200, 250), False), (-400, "charge_oc2", (150, 200, 250), False)],
    ),
]


def hangable(part, **settings):
    return boot(part, extra_files=SABOTAGE, **settings)


def pulse(target, sense_mv, width_us, *, hang=False):
    """Returns the pulse's start and the events up to 300 µs after its end."""
    if hang:
        target.pico.set_input(HANG_GPIO, True)
        target.advance(500)
    ticks_before = target.ticks
    start_us = target.now_us
    target.set(sense_mv=sense_mv)
    events = target.advance(width_us)
    target.set(sense_mv=0)
    events += target.advance(300)
    if hang:
        events += target.advance(500)
        assert target.ticks == ticks_before
        target.pico.set_input(HANG_GPIO, False)
    return start_us, events


@pytest.mark.slow
@pytest.mark.parametrize(("part", "settings", "release_us", "directions"), CASES, ids=[c[0] for c in CASES])
def test_fast_trips_at_random_phases_of_the_tick(part, settings, release_us, directions):
    target = hangable(part, **settings)
    do_rises = rising_edges(target.pico, DO_GPIO)
    rng = random.Random(part)
    for sense_mv, fault, (min_us, typical_us, max_us), co_stays_on in directions:
        for hang in [False, True] * (4 if release_us > 100 * MS else 12):
            target.advance(rng.randrange(500))
            assert pulse(target, sense_mv, typical_us // 2, hang=hang)[1] == []

            target.advance(MS + rng.randrange(500))
            do_rises.clear()
            start_us, [cut, *_] = pulse(target, sense_mv, max_us + 10, hang=hang)
            assert min_us <= cut.t_us - start_us <= max_us
            assert (cut.co, cut.do, cut.faults) == (co_stays_on, False, (fault,))

            target.advance(MS)
            assert (do_rises, target.outputs.faults) == ([], (fault,))
            target.advance(release_us)
            assert (target.outputs.co, target.outputs.do, len(do_rises)) == (True, True, 1)


@pytest.fixture(scope="module")
def _shared():
    return hangable("HM8256-AAA", **QUICK_HM8256)


@pytest.fixture
def target(_shared):
    _shared.advance(5 * MS)
    assert (_shared.outputs.co, _shared.outputs.do) == (True, True)
    return _shared


@pytest.mark.slow
def test_no_command_of_the_tick_undoes_a_trip(target):
    """The trip lands on each microsecond around the one at which the tick says "both on"."""
    rises = [rising_edges(target.pico, gpio) for gpio in (CO_GPIO, DO_GPIO)]
    for offset_us in range(-70, 5):
        ticks = target.ticks
        while target.ticks == ticks:
            target.advance(1)
        target.advance(300 + offset_us)
        for times in rises:
            times.clear()
        pulse(target, 700, 220)
        target.advance(700)
        assert (rises, target.outputs.faults) == ([[], []], ("discharge_oc2",))
        target.advance(3 * MS)


def test_a_break_restarts_the_fast_delay(target):
    for _ in range(5):
        target.set(sense_mv=700)
        assert target.advance(140) == []
        target.set(sense_mv=0)
        assert target.advance(10) == []


@pytest.mark.parametrize(("inside_mv", "outside_mv"), [(495, 505), (-295, -305)])
def test_the_firmware_sets_the_comparators_to_the_part_s_levels(target, inside_mv, outside_mv):
    assert pulse(target, inside_mv, 2 * MS)[1] == []
    assert not pulse(target, outside_mv, 300)[1][0].do


def test_a_stalled_tick_cuts_both_fets_within_5_ms_and_recovers_after_100_ms(target):
    target.pico.set_input(HANG_GPIO, True)
    hung_us = target.now_us
    [cut] = target.advance(20 * MS)
    assert (cut.co, cut.do, cut.faults) == (False, False, ("stall",))
    assert cut.t_us - hung_us <= 5 * MS

    target.pico.set_input(HANG_GPIO, False)
    assert target.advance(100 * MS) == []
    [back] = target.advance(3 * MS)
    assert (back.co, back.do, back.faults) == (True, True, ())
