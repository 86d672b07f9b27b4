"""The scan by DMA and PIO, watched at the multiplexer's lines and the ADC."""

import copy
from itertools import pairwise

import pytest

from cellguard_tools import boards
from support.wired import BOTH_ON, Wired, in_a_copy

pytestmark = [pytest.mark.emulator, pytest.mark.slow]

# The ADC's input and the address, for FH8254: ground, the reference, sense, VM, the NTC and four taps.
CHANNELS = [(0, 0), (0, 15), (1, 0), (2, 0), (0, 12), (0, 1), (0, 2), (0, 3), (0, 4)]


def scans(board, lines, count):
    """For each sample: its input, the address, how long that has stood, and the time."""
    pico, samples, changed_ns = board.pico, [], [0]
    for gpio in lines:
        pico.on_edge(gpio, lambda: changed_ns.append(pico.now_ns))
    code = board.board.circuit.adc.code

    def watched(now_ns, adc_input):
        address = sum(pico.is_high(gpio) << bit for bit, gpio in enumerate(lines))
        samples.append((adc_input, address, now_ns - changed_ns[-1], now_ns))
        return code(now_ns, adc_input)

    pico.run(board.ticks_ns[-1] + 700_000)
    board.board.circuit.adc.code = watched
    pico.run(pico.now_ns + count * 500_000)
    return samples


def test_each_channel_is_sampled_once_a_tick_after_the_multiplexer_has_settled():
    """The emulator's own DMA and PIO do this, and its shortcut for them must do the same."""
    board = Wired().protecting()

    def experiment(shortcut):
        board.pico.scan_shortcut.is_allowed = shortcut
        transfers = board.pico._mcu.dma.channels[0]
        before = transfers._read_addr
        return scans(board, (8, 9, 10, 11), 16), transfers._read_addr != before, board.fets

    (plain, used_dma, fets), (quick, quick_used_dma, _) = (
        in_a_copy(lambda on=on: experiment(on)) for on in (0, 1)
    )
    assert (used_dma, quick_used_dma, fets) == (True, False, BOTH_ON)
    for samples in (plain, quick):
        assert [sample[:2] for sample in samples] == CHANNELS * 16
        assert min(sample[2] for sample in samples) >= 550
    plain_ns, quick_ns = ([b[3] - a[3] for a, b in pairwise(samples[:9])] for samples in (plain, quick))
    assert quick_ns == pytest.approx(plain_ns, abs=64)  # eight cycles


@pytest.mark.long("campaign")
def test_the_address_lines_may_be_any_pins_in_any_order(monkeypatch):
    circuit = copy.deepcopy(boards.load("pico-adc"))
    circuit["pins"]["mux"] = lines = [25, 8, 1, 10]
    monkeypatch.setattr(boards, "load", lambda name: circuit)
    board = Wired().protecting()
    assert [sample[:2] for sample in scans(board, lines, 4)] == CHANNELS * 4
    assert (board.fets, board.ask("status")["cells_mv"]) == (BOTH_ON, pytest.approx([3400] * 4, abs=10))
