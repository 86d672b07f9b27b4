"""A board writes each new table over the last, in an array that it makes once."""

from array import array
from itertools import product

import pytest

from cellguard import engine, parts, tables
from cellguard.errors import SettingError
from cellguard.options import Choice
from cellguard.settings import Settings
from cellguard_tools import boards


def arrangements(part):
    choices = {
        key: option.words for key, option in part.options if isinstance(option, Choice) and key != "timers"
    }
    for cells, *words in product({part.default_cells, part.cells[-1]}, *choices.values()):
        try:
            yield Settings(part, cells, dict(zip(choices, words, strict=True)))
        except SettingError:  # some options rule each other out
            continue


@pytest.mark.parametrize("part", parts.every(), ids=lambda part: part.name)
def test_every_table_fits_the_room_and_keeps_nothing_of_the_last(part):
    every, board = list(arrangements(part)), boards.load("pico-ltc6811")
    assert {settings.cells for settings in every} >= {part.cells[-1]}
    for settings in every:
        room = array("I", [0xBAD] * engine.MOST_SLOTS)
        fresh = tables.build(settings.behaviour, settings.cells, tick_us=500, board=board)
        assert tables.build(settings.behaviour, settings.cells, tick_us=500, board=board, room=room) is room
        assert len(room) == engine.MOST_SLOTS and room[: len(fresh)] == fresh
