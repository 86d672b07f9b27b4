"""What a reset keeps, and the watchdog during a slow start, on the emulated RP2040."""

from itertools import pairwise
from pathlib import Path

import pytest

from support.monitors import BQ
from support.wired import BOTH_OFF, BOTH_ON, NS_A_MS, Wired, in_a_copy

pytestmark = [pytest.mark.emulator, pytest.mark.slow]

SABOTAGE = {"main.py": Path(__file__).with_name("sabotage_main.py").read_bytes()}


@pytest.fixture(scope="module")
def running():
    """Use it only in a copy."""
    board = Wired(settings={"c_toc": "1nF"}, files=SABOTAGE).protecting()
    board.link.hello()
    return board


def restart(board, how):
    board.pico.usb.send(f"sabotage {how}\r".encode())
    board.run_until(lambda: board.pico.now_ns - board.ticks_ns[-1] > 50 * NS_A_MS)
    board.protecting().link.hello()


@pytest.mark.parametrize("how", ["watchdog_reset", "soft_reset"])
def test_a_reset_does_not_close_a_fet_onto_a_short_that_is_still_attached(running, how):
    def experiment(board=running):
        board.set(sense_mv=700)  # the current stops with DO, and the load then lifts VM
        board.run(2)
        edges = len(board.edges)
        restart(board, how)
        assert not any(do for _, (_, do) in board.edges[edges:])
        assert board.ask("status")["faults"] == ["short_circuit"]
        board.set(sense_mv=0)
        board.run_until(lambda: board.fets == BOTH_ON, 210)

    in_a_copy(experiment)


@pytest.mark.long("campaign")
def test_a_cell_inside_its_hysteresis_holds_its_fault_through_resets_until_the_power_goes(running):
    def experiment(board=running):
        board.set(cell2_v=4.3)
        board.run_until(lambda: not board.fets[0], 50)
        board.set(cell2_v=4.18)
        board.run(30)
        edges = len(board.edges)
        select, inputs = board.board.circuit.adc.select, board.board.circuit.adc
        inputs.select = lambda now_ns, address: select(now_ns, 0)  # so the boot in between never measures
        board.board.fit = lambda settings: None
        restart(board, "soft_reset")
        assert board.ask("status")["faults"] == ["overcharge", "front_end"]
        inputs.select = select
        restart(board, "watchdog_reset")
        assert not any(co for _, (co, _) in board.edges[edges:]) and board.fets == (False, True)
        board.pico.cycle_power()
        board.run_until(lambda: board.fets == BOTH_ON)

    in_a_copy(experiment)


def test_a_stuck_fet_is_reported_and_outlives_a_save_of_the_settings(running):
    def experiment(board=running):
        drive = board.board.drive
        board.board.drive = lambda pins: drive(pins.changed(sense_mv=-20, vm_v=-0.03))  # CO has failed short
        board.set(cell2_v=4.3)
        board.run_until(lambda: board.fets == BOTH_OFF, 560)
        board.board.drive = drive
        board.set(cell2_v=3.4)
        board.ask("save", "ov_mv=4200", "confirm")
        board.run(20)
        assert (board.fets, board.ask("status")["faults"]) == (BOTH_OFF, ["stuck_fet"])

    in_a_copy(experiment)


def test_the_watchdog_is_fed_while_the_start_waits_for_a_chip_that_is_missing():
    board, fed_ns = Wired("HM8256-AAA", cells=16, board=BQ), []
    board.board.circuit.chip.faults.add("missing")
    board.pico.on_watchdog_feed(lambda: fed_ns.append(board.pico.now_ns))
    board.protecting().link.hello()
    assert (board.resets_ns, board.fets, board.ask("status")["faults"]) == ([], BOTH_OFF, ["front_end"])
    longest_ms = max(later - earlier for earlier, later in pairwise(fed_ns)) / NS_A_MS
    print(f"\nthe watchdog waits at most {longest_ms:.0f} ms of its 1000")
    assert longest_ms < 300
