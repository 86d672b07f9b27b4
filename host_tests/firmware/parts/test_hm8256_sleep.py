import pytest

from support.steps import MS, REST_V, SECOND, Bench

FIFTH_V = 2.5  # of five cells at 2.5 V


def flat(**settings):
    chip = Bench("HM8256-AAA", **settings)
    chip.trips("overdischarge", 100 * MS, cell_v=2.5)
    return chip


@pytest.fixture
def sleeping():
    chip = flat()
    chip.wait(6 * SECOND, vm_v=12)
    assert chip.outputs.sleep
    return chip


def test_it_sleeps_with_both_fets_off_after_5_s_of_overdischarge():
    [event] = flat().wait(60 * SECOND, vm_v=FIFTH_V + 0.001)
    assert (event.t_us, event.sleep, event.co, event.do) == (5100 * MS, True, False, False)
    assert event.faults == ("overdischarge",)


@pytest.mark.parametrize("low", ["vm_v", "chse_v"])
def test_it_needs_both_pins_above_a_fifth_of_vdd_and_then_sleeps_at_once(low):
    chip = flat()
    assert chip.wait(60 * SECOND, **{"vm_v": 12, "chse_v": 12, low: FIFTH_V}) == []
    [event] = chip.wait(1, **{low: 12})
    assert event.sleep


def test_a_new_overdischarge_starts_the_5_s_again():
    chip = flat()
    chip.stays(4 * SECOND, vm_v=12)
    chip.releases("overdischarge", MS, cell_v=REST_V)
    chip.trips("overdischarge", 100 * MS, cell_v=2.5)
    chip.stays(5 * SECOND - 1)


@pytest.mark.parametrize("pin", ["vm_v", "chse_v"])
def test_either_pin_wakes_it_at_once(sleeping, pin):
    assert sleeping.wait(SECOND, **{"vm_v": 12, "chse_v": 12, pin: FIFTH_V}) == []
    now_us = sleeping.target.now_us
    [event] = sleeping.wait(SECOND, **{pin: FIFTH_V - 0.001})
    assert (event.t_us, event.sleep, event.co, event.do) == (now_us, False, True, False)


def test_overdischarge_does_not_release_in_sleep(sleeping):
    sleeping.stays(cell_v=REST_V)
    sleeping.wait(0, vm_v=0)
    sleeping.releases("overdischarge", MS)


def test_a_flat_pack_with_a_mended_wire_recovers_by_plugging_the_charger_in_twice(sleeping):
    sleeping.wait(SECOND, open_taps=[2])
    sleeping.stays(open_taps=[])
    assert "open_wire" in sleeping.outputs.faults

    sleeping.wait(60 * SECOND, vm_v=-1)
    assert (sleeping.outputs.sleep, sleeping.outputs.co) == (False, False)
    sleeping.wait(2 * MS, vm_v=12)
    assert (sleeping.outputs.faults, sleeping.outputs.sleep) == (("overdischarge",), True)
    sleeping.wait(1, vm_v=-1)
    assert sleeping.outputs.co


def test_low_power_can_be_switched_off():
    chip = flat(low_power="off")
    assert chip.wait(60 * SECOND, vm_v=12) == []
    chip.releases("overdischarge", MS, cell_v=REST_V)
