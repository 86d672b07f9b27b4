import zlib

import pytest

from cellguard import store
from cellguard.errors import SettingError
from cellguard_tools.parts.configure import configure


def with_checksum(body):
    return body + b"\n%08x\n" % zlib.crc32(body)


FORMAT_1 = with_checksum(
    b'{"format": 1, "part": "HM8256-BAB", "cells": 4, "set": {"ov_mv": "3600", "c_chd": "0.22\\u00b5F"}}'
)


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_format_1_opens(line_end):
    settings = store.decode(FORMAT_1.replace(b"\n", line_end))
    assert (settings.part.name, settings.cells, settings.ov_mv, settings.c_chd) == (
        "HM8256-BAB",
        4,
        3600,
        220_000,
    )


def test_format_1_is_what_is_written():
    assert store.encode(configure("hm8256-bab", 4, {"ov_mv": 3600, "c_chd": "0.22µF"})) == FORMAT_1


def test_a_cut_or_altered_file_is_refused():
    whole = FORMAT_1.strip()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            with pytest.raises(SettingError, match="damaged"):
                store.decode(damaged)


def test_a_later_format_is_refused():
    with pytest.raises(SettingError, match="format 2; update the firmware"):
        store.decode(with_checksum(b'{"format": 2}'))


@pytest.mark.parametrize("body", [b"not json", b"[]", b'{"format": 1}'])
def test_a_good_checksum_over_something_else_is_refused(body):
    with pytest.raises(SettingError, match="does not hold settings"):
        store.decode(with_checksum(body))


@pytest.mark.parametrize(
    ("changes", "part", "cells", "kept"),
    [
        ({"uv_mv": "2600"}, "FH8254-A", 4, {"ov_mv": "4200", "r_t": "100k", "uv_mv": "2600"}),
        ({"ov_mv": "", "hot_c": "45"}, "FH8254-A", 4, {"hot_c": "45"}),
        ({"hot_c": ""}, "FH8254-A", 4, {"ov_mv": "4200"}),
        ({"part": "hm8256-aab", "cells": "7", "c_cdc": "22nF"}, "HM8256-AAB", 7, {"c_cdc": "22nF"}),
    ],
)
def test_a_change_keeps_the_other_settings_unless_it_names_a_part(changes, part, cells, kept):
    stored = store.changed(None, {"part": "FH8254-A", "ov_mv": "4200", "r_t": "100k"})
    assert store.record(store.changed(stored, changes)) == {
        "format": 1,
        "part": part,
        "cells": cells,
        "set": kept,
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ov_mv": "4200"}, "name the part too"),
        ({"part": "HM8256-AAA", "cells": "x"}, "cells=x is not a whole number"),
        ({"part": "HM8250A", "hot_c": ""}, "no setting 'hot_c'"),
    ],
)
def test_a_bad_change_is_refused(changes, message):
    with pytest.raises(SettingError, match=message):
        store.changed(None, changes)
