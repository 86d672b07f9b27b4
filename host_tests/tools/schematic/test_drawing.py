from collections import Counter
from xml.etree import ElementTree

import pytest

from cellguard_tools import boards
from cellguard_tools.schematic import front_ends
from support.command import cellguard
from support.manual import ROOT

each_board = pytest.mark.parametrize("name", [name for name in boards.names() if name != boards.BARE])


def words_of(path):
    return [text.strip() for text in ElementTree.parse(path).getroot().itertext() if text.strip()]


@each_board
def test_the_board_s_folder_has_what_the_script_draws_today(name, tmp_path):
    assert cellguard("schematic", "--board", name, "--out", tmp_path).status == 0
    folder = ROOT / "boards" / name
    assert (tmp_path / "parts.md").read_bytes() == (folder / "parts.md").read_bytes(), "run `make schematics`"
    assert words_of(tmp_path / "schematic.svg") == words_of(folder / "schematic.svg"), "run `make schematics`"


@each_board
def test_no_pin_is_left_hanging_and_each_of_the_pico_s_nets_leads_somewhere(name):
    blocks, named = front_ends.blocks(boards.load(name)), Counter()
    for block in blocks:
        nodes = block.nodes()
        pins = Counter(nodes[at] for part in block.parts for at in part.pins.values())
        named += Counter({net: count for net, count in pins.items() if isinstance(net, str)})
        left_open = {at for label, at, _ in block.labels if not label}
        assert [net for net, count in pins.items() if count == 1 and not isinstance(net, str)] == sorted(
            left_open, reverse=True
        )
    to_other_chips = {"CTLC", "CTLD", "DOIN / BALI", "DOUT / BALO", "CHSE_LEVEL / BALI_OUT", "ADC_VREF"}
    assert {net for net in blocks[0].nodes().values() if named[net] < 2} <= to_other_chips


def test_a_moved_pin_and_a_changed_resistor_show_in_the_drawing(tmp_path):
    (tmp_path / "board.toml").write_text(
        'based_on = "pico-ltc6811"\npins.vm_up = 16\nmonitor.ntc_pull_up_ohm = 15_000'
    )
    assert cellguard("schematic", "--board", tmp_path, "--out", tmp_path).status == 0
    words = words_of(tmp_path / "schematic.svg")
    assert ("GP16" in words, "GP21" in words, "15 kΩ" in words) == (True, False, True)


def test_it_overwrites_nothing_but_its_own_files(tmp_path):
    (tmp_path / "parts.md").write_text("mine")
    status, _, err = cellguard("schematic", "--out", tmp_path)
    assert (status, "of its own" in err, (tmp_path / "parts.md").read_text()) == (2, True, "mine")
