"""The boards and part files that the package carries are those of boards/ and parts/."""

import sys

import pytest

from cellguard import known_boards
from cellguard.errors import SettingError
from cellguard_tools import boards
from cellguard_tools.files import shipped
from cellguard_tools.parts.configure import find_part


@pytest.mark.parametrize("name", boards.names())
def test_a_board_is_what_its_board_toml_says(name):
    assert known_boards.load(name.upper()) == boards.for_firmware(boards.load(name)), "run `make package`"


@pytest.mark.parametrize("name", shipped.part_files())
def test_a_part_is_what_its_part_file_says(name):
    assert known_boards.part(name.lower()).definition == find_part(name).definition, "run `make package`"


def test_nothing_of_a_board_stays_behind():
    known_boards.load("pico-adc")["pins"]["co"] = 9
    assert known_boards.load("pico-adc")["pins"]["co"] == 2
    assert not [name for name in sys.modules if name.startswith("cellguard.generated.")]


@pytest.mark.parametrize("name", ["pico", "DW01A", "", None])
def test_an_unknown_board_gets_the_names(name):
    with pytest.raises(SettingError, match="choose from pico-adc, pico-bare, "):
        known_boards.load(name)
