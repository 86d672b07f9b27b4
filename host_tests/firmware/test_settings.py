import pytest

from cellguard import parts, store
from cellguard.errors import SettingError
from cellguard.settings import Settings
from cellguard_tools import BadInputError, open_target
from cellguard_tools.parts.configure import configure
from support import datasheets
from support.steps import MS, SECOND, Bench
from support.unix_port import needs_unix_port


def settings(part, cells=None, **changes):
    return Settings(parts.find(part), cells, changes)


def test_the_parts_are_those_of_the_datasheets():
    assert [part.name for part in parts.every()] == datasheets.PARTS


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("hm8250a", "HM8250A"),
        (" hm8256aaj", "HM8256-AAJ"),
        ("FH8254-C", "FH8254-C"),
        *[(f"fh8254-a{package}", "FH8254-A") for package in "cst"],
    ],
)
def test_names_are_found_as_people_type_them(typed, name):
    assert parts.find(typed).name == name


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        *[
            (f"hm8256-{code}", "no published figures; choose from HM8256-AAA")
            for code in ("aad", "aak", "baa")
        ],
        ("FH8254", "unknown part 'FH8254'; choose from FH8254-A, "),
        ("FH8254-AX", "unknown part"),
        ("", "choose from HM8250A, FH8254-A"),
    ],
)
def test_other_names_are_refused_with_the_choices(typed, message):
    with pytest.raises(SettingError, match=message):
        parts.find(typed)


@pytest.mark.parametrize(
    ("part", "cells"), [("HM8250A", 9), ("FH8254-A", 5), ("HM8256-AAA", 2), ("HM8256-AAA", 0)]
)
def test_a_cell_count_that_the_part_cannot_take_is_refused(part, cells):
    with pytest.raises(SettingError, match=f"watches .* cells, not {cells}"):
        settings(part, cells)


@pytest.mark.parametrize(
    "text", ["0.22uF", "0.22µF", "0.22μF", "0.22 UF", "220nF", "220n", "220000pF", ".22u"]
)
def test_capacitors_are_read_in_every_usual_spelling(text):
    assert settings("FH8254-A", c_toc=text).scaled_us("c_toc", SECOND) == 2_200_000


# Levels that leave room for any single one to reach the ends of its range.
ROOMY = {
    "FH8254-A": {"ov_mv": 4400, "ov_release_mv": 3400, "uv_mv": 2000, "uv_release_mv": 3300, "oc1_mv": 50},
    "HM8256-AAA": {
        "ov_mv": 4500,
        "ov_release_mv": 3200,
        "uv_mv": 1800,
        "uv_release_mv": 3000,
        "balance_mv": 3200,
    },
}


@pytest.mark.parametrize(
    ("part", "key", "low", "high", "room"),
    [
        ("FH8254-A", "ov_mv", 3500, 4400, {}),
        ("FH8254-A", "uv_mv", 2000, 3200, {}),
        ("FH8254-A", "oc1_mv", 50, 100, {}),
        ("FH8254-A", "oc2_mv", 100, 300, {}),
        ("FH8254-A", "short_mv", 200, 600, {"oc2_mv": 100}),
        ("FH8254-A", "charge_oc1_mv", -100, -50, {}),
        ("HM8256-AAA", "ov_mv", 3300, 4500, {}),
        ("HM8256-AAA", "ov_release_mv", 3200, 4500, {}),
        ("HM8256-AAA", "uv_mv", 1800, 3000, {}),
        ("HM8256-AAA", "uv_release_mv", 1800, 3400, {"balance_mv": 4000}),
        ("HM8256-AAA", "balance_mv", 3100, 4400, {}),
        ("HM8256-AAA", "oc1_mv", 50, 300, {}),
        ("HM8256-AAA", "oc2_mv", 200, 1000, {}),
        ("HM8256-AAA", "charge_oc1_mv", -300, -50, {"charge_oc2_mv": -500}),
        ("HM8256-AAA", "charge_oc2_mv", -500, -100, {}),
        ("HM8256-AAA", "hot_c", 50, 70, {}),
        ("HM8256-AAA", "cold_c", -20, 0, {}),
        ("HM8250A", "ov_mv", 3300, 4500, {"ov_release_mv": 3200}),
        ("HM8250A", "uv_mv", 1800, 3200, {"uv_release_mv": 3300}),
        ("HM8250A", "oc1_mv", 50, 300, {}),
        ("HM8250A", "charge_oc1_mv", -300, -50, {}),
    ],
)
def test_a_threshold_takes_its_ordering_range_and_no_more(part, key, low, high, room):
    others = ROOMY.get(part, {}) | room
    for value in (low, low + 3, high):
        assert settings(part, **others | {key: value})[key] == value
    for value in (low - 1, high + 1):
        with pytest.raises(SettingError, match=f"{key}={value} is out of range; {key} takes {low} to {high}"):
            settings(part, **others | {key: value})


@pytest.mark.parametrize(
    ("part", "changes", "message"),
    [
        (
            "FH8254-A",
            {"ov_mv": 4100},
            r"ov_release_mv \(4125\) must not be above ov_mv \(4100\).*3500 to 4400",
        ),
        ("FH8254-A", {"uv_release_mv": 2499}, "uv_mv .* must not be above uv_release_mv"),
        ("FH8254-G", {"uv_release_mv": 3650}, "uv_release_mv .* must be below ov_mv"),
        ("FH8254-A", {"oc2_mv": 100}, "oc1_mv .* must be below oc2_mv"),
        ("HM8250A", {"short_mv": 400}, "oc2_mv .* must be below short_mv"),
        ("HM8256-AAA", {"charge_oc1_mv": -300}, "charge_oc2_mv .* must be below charge_oc1_mv"),
        ("HM8256-AAA", {"balance_mv": 4250}, "balance_mv .* must be below ov_mv"),
        ("HM8256-AAA", {"balance_mv": 3300}, "uv_release_mv .* must be below balance_mv"),
        ("HM8250A", {"hot_c": 60}, "HM8250A has no setting 'hot_c'; it has ov_mv"),
        ("FH8254-A", {"cold_c": -20}, "no setting 'cold_c'"),
        ("FH8254-A", {"hot_c": 50, "r_t": "100k"}, "give only one"),
        ("FH8254-A", {"r_t": "107.64"}, "out of range; r_t takes 32.62k to 300k"),
        ("FH8254-A", {"c_toc": "0.1"}, "not a capacitance in uF, nF or pF"),
        ("FH8254-A", {"c_toc": "0nF"}, "out of range"),
        ("FH8254-A", {"ov_mv": "high"}, "ov_mv=high is not a number"),
        ("FH8254-A", {"ov_mv": "nan"}, "out of range"),
        ("FH8254-A", {"shunt_mohm": 0}, "out of range"),
        ("HM8256-AAA", {"zero_volt": "yes"}, "zero_volt takes inhibit or allow"),
        ("HM8256-AAA", {"role": "boss"}, "role takes master or slave"),
    ],
)
def test_a_bad_setting_is_refused_by_name(part, changes, message):
    with pytest.raises(SettingError, match=message):
        settings(part, **changes)


@pytest.mark.parametrize("part", ["HM8250A", "FH8254-A", "HM8256-AAA"])
def test_custom_levels_reach_the_engine(part):
    chip = Bench(part, ov_mv=4213, ov_release_mv=4213, uv_mv=2613, charge_oc1_mv=-77)
    chip.stays(cell1_v=2.613, sense_mv=-77)
    chip.wait(2 * SECOND, cell1_v=2.612, cell2_v=4.214, sense_mv=-76)
    assert chip.outputs.faults == ("overcharge", "overdischarge")
    chip.wait(SECOND, cell2_v=4.212)
    chip.wait(20 * MS, sense_mv=-78)
    assert chip.outputs.faults == ("overdischarge", "charge_oc1")


@pytest.mark.parametrize(
    ("part", "changes", "expected"),
    [
        *(
            ("FH8254-A", {"ov_mv": text}, {"ov_mv": 4400})
            for text in ("4400mV", "4.4V", "4.4 v", "44e-1V", "4400000µV")
        ),
        *(
            ("FH8254-A", {"shunt_mohm": text}, {"shunt_mohm": 0.5})
            for text in ("0.0005ohm", "0.5mΩ", "500uOhm")
        ),
        ("FH8254-A", {"hot_c": "45°C"}, {"hot_c": 45}),
        ("FH8254-A", {"r_t": "107.64kΩ"}, {"hot_c": 50}),
        ("FH8254-A", {"ov_delay_ms": 500, "oc2_delay_ms": "0.01s"}, {"c_toc": 50_000, "c_tec": 11_000}),
        ("HM8250A", {"uv_delay_ms": "2s"}, {"c_tovdl": 200_000, "c_tovdh": 200_000}),
        ("HM8256-AAA", {"charge_oc1_delay_ms": "5000us"}, {"c_cdc": 25_000}),
        ("HM8250A", {"oc1_a": 20, "shunt_mohm": 3}, {"oc1_mv": 60}),
        ("HM8250A", {"charge_oc1_a": "-12000mA", "short_a": "120A"}, {"charge_oc1_mv": -60, "short_mv": 600}),
        ("HM8256-AAA", {"charge_oc2_a": 40}, {"charge_oc2_mv": -200}),
    ],
)
def test_a_setting_may_be_given_in_the_user_s_own_terms(part, changes, expected):
    settings = configure(part, None, changes)
    assert {key: settings[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ov_mv": "4.2A"}, "has the wrong unit"),
        ({"ov_mv": "4.2"}, "for volts, write 4.2V"),
        ({"ov_mv": "4200V"}, "out of range"),
        ({"ov_mv": "4.2eV"}, "is not a number"),
        ({"oc1_a": 30}, "oc1_a takes 10 to 20 with shunt_mohm=5"),
        ({"oc1_a": -20}, "out of range"),
        ({"ov_delay_ms": 0.5}, "ov_delay_ms takes 1 to 1e"),
        ({"oc1_a": 20, "oc1_mv": 100}, "oc1_a and oc1_mv both set oc1_mv"),
        ({"oc1_delay_ms": 100, "oc2_delay_ms": 5}, "both set c_tec"),
    ],
)
def test_wrong_terms_are_refused(changes, message):
    with pytest.raises(BadInputError, match=message):
        configure("FH8254-A", None, changes)


@pytest.mark.parametrize("target", ["host", pytest.param("micropython", marks=needs_unix_port)])
def test_a_delay_and_a_current_in_their_own_terms_trip_as_they_say(target):
    settings = {"oc1_a": "15A", "oc1_delay_ms": "0.05s", "shunt_mohm": "0.004Ω"}
    with open_target("FH8254-A", settings=settings, target=target) as protector:
        protector.set(sense_mv=60)
        assert protector.advance(100_000) == []
        protector.set(sense_mv=60.1)
        assert [event.t_us for event in protector.advance(100_000)] == [150_000]


def test_a_change_in_other_terms_replaces_the_stored_one():
    stored = configure("HM8250A", None, {"c_tovh": "47nF", "oc1_a": 12, "c_toc1": "47nF"})
    changed = store.changed(stored, {"ov_delay_ms": "500", "oc1_mv": "70"})
    assert changed.changes == {"c_toc1": "47nF", "ov_delay_ms": "500", "oc1_mv": "70"}
