"""The console's framing."""

import json
import random

import pytest

from cellguard.console import Console, NeedsConfirmError
from cellguard.errors import RequestError

CTRL_C = b"\x03"


class Terminal:
    """A console that answers each request with its words."""

    def __init__(self):
        self.unread, self.shown, self.clock_ms = bytearray(), "", 2**30 - 100
        self.console = Console(self, self.answer)

    def answer(self, words):
        if words[:1] == ["refuse"]:
            raise NeedsConfirmError("sure?") if words[1:] else RequestError("no")
        return {"words": words} if words != ["crash"] else 1 // 0

    def read(self, wait_ms):
        return self.unread.pop(0) if self.unread else -1

    def write(self, *pieces):
        self.shown += "".join(pieces)

    def now_ms(self):
        return self.clock_ms % 2**30

    def type(self, data):
        self.unread += data
        self.shown = ""
        while self.unread:
            self.console.serve(0)
        return self.shown

    def ask(self, data):
        return [json.loads(line) for line in self.type(data).splitlines()]


@pytest.fixture
def terminal():
    return Terminal()


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n"])
def test_each_line_gets_one_reply_and_an_empty_one_none(terminal, end):
    assert terminal.ask(end.join([b"", b" a \tb ", b"", "c=0.1µF".encode(), b""])) == [
        {"words": ["a", "b"], "ok": True},
        {"words": ["c=0.1µF"], "ok": True},
    ]


def test_a_tag_comes_back_with_a_reply_or_a_refusal(terminal):
    assert terminal.ask(b"#7 a\n#x refuse\nrefuse it\n") == [
        {"words": ["a"], "ok": True, "tag": "7"},
        {"ok": False, "error": "no", "tag": "x"},
        {"ok": False, "error": "sure?", "confirm": True},
    ]


def test_a_request_that_crashes_is_only_refused(terminal):
    crashed, after = terminal.ask(b"crash\na\n")
    assert ("failed to answer: ZeroDivisionError" in crashed["error"], after["ok"]) == (True, True)


@pytest.mark.parametrize("gap_bytes", [100, 60])
def test_a_long_reply_needs_a_gap_in_the_heap_for_one_event_and_without_it_is_refused(monkeypatch, gap_bytes):
    def dumps(value, unlimited=json.dumps):
        if len(text := unlimited(value)) > gap_bytes and "error" not in value:
            raise MemoryError
        return text

    events = [{"number": number, "cells_mv": [3700] * 10} for number in range(8)]
    terminal = Terminal()
    terminal.console = Console(terminal, lambda words: {"events": events})
    monkeypatch.setattr(json, "dumps", dumps)
    refusal = {"ok": False, "error": "the firmware failed to answer: MemoryError()"}
    expected = {"ok": True, "events": events} if gap_bytes == 100 else refusal
    assert terminal.ask(b"#7 log\n") == [expected | {"tag": "7"}]


def test_a_reply_that_is_slow_to_leave_is_no_pause_in_the_noise(terminal):
    terminal.write = lambda text: setattr(terminal, "clock_ms", terminal.clock_ms + 800)
    terminal.type(b"\0\r" + CTRL_C)
    assert terminal.unread == b""


def test_a_line_of_1024_bytes_is_taken_and_one_more_is_refused_whole(terminal):
    fits, over, after = terminal.ask(b"a" * 1024 + b"\n#1 " + b"a" * 1022 + b"\nb\n")
    assert fits["words"] == ["a" * 1024]
    assert over == {"ok": False, "error": "the line is longer than 1024 bytes", "tag": "1"}
    assert after["words"] == ["b"]


@pytest.mark.parametrize(
    ("line", "cause"), [(b"a\xff", "not UTF-8"), (b"#\xff", "not UTF-8"), (b"a\0b", "control")]
)
def test_a_line_that_is_not_text_is_refused(terminal, line, cause):
    [reply] = terminal.ask(line + b"\n")
    assert cause in reply["error"]


def test_a_person_can_have_an_echo_and_rub_a_letter_out(terminal):
    terminal.type(b"echo\r")
    assert terminal.type(b"ax\x7fb\r") == 'ax\b \bb\n{"words": ["ab"], "ok": true}\n'
    terminal.type(b"echo off\r")
    assert terminal.ask(b"\x08a\r") == [{"words": ["a"], "ok": True}]


@pytest.mark.parametrize("before", [b"", b"\r", b"stat", b"\x1b[A"])
def test_ctrl_c_interrupts_and_leaves_what_follows_for_the_prompt(terminal, before):
    with pytest.raises(KeyboardInterrupt):
        terminal.type(before + CTRL_C + b"\r\x01")
    assert terminal.unread == b"\r\x01"


def test_ctrl_c_amid_noise_is_ignored_until_250_ms_after_it(terminal, seed):
    noise = b"\0" + random.Random(seed).randbytes(20_000)
    assert CTRL_C in noise
    assert all(reply["ok"] in (True, False) for reply in terminal.ask(noise + b"\0"))
    terminal.clock_ms += 250
    terminal.type(b"\r" + CTRL_C)
    terminal.clock_ms += 251
    with pytest.raises(KeyboardInterrupt):
        terminal.type(b"\r" + CTRL_C)


def test_a_turn_ends_even_if_the_bytes_do_not(terminal):
    terminal.unread += b"a" * 10_000
    terminal.console.serve(0)
    assert len(terminal.unread) > 9000
