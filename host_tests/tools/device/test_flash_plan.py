"""What `flash` does to a board's files, with the upload cut at every step."""

import ast
import hashlib
import json

import pytest

from cellguard import store
from cellguard_tools import BadInputError, UnavailableError, boards
from cellguard_tools.device.flash import FlashOptions, install
from cellguard_tools.device.uploaders import Uploader
from cellguard_tools.image import app, filesystem
from cellguard_tools.parts.configure import configure
from support.part_files import ACME, write

PICO = ["micropython", [1, 27, 0], "Raspberry Pi Pico with RP2040", 4870]


class Files(Uploader):
    """A board that is only its files, and is unplugged after `steps` changes to them."""

    def __init__(self, files=(), runtime=PICO, steps=1000):
        self.files, self.runtime, self.steps, self.restarted = dict(files), runtime, steps, False

    def run(self, source):
        function, _, arguments = source.splitlines()[-1].partition("(*")
        return getattr(self, function)(*ast.literal_eval(arguments[:-1])) or ""

    def survey(self, names, wanted):
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in self.files.items()}
        return json.dumps(
            {
                "runtime": self.runtime,
                "top": list(self.files),
                "digests": {name: digests.get(name) for name in (*names, *(n for n in digests if "/" in n))},
                "contents": {name: self.files[name].hex() if name in self.files else None for name in wanted},
            }
        )

    def rearrange(self, renames, removals, folders):
        for old, new in renames:
            self._step()
            self.files[new] = self.files.pop(old)
        for name in removals:
            self._step()
            del self.files[name]

    def put(self, path, data):
        for written in (data[:10], data):
            self._step()
            self.files[path] = written

    def restart(self):
        self.restarted = True

    def _step(self):
        self.steps -= 1
        if self.steps < 0:
            raise ConnectionError


def installed(part="FH8254-A", board="pico-adc", **changes):
    return filesystem.board_files(boards.load(board), configure(part, None, changes))


APP, OTHER_APP = b"import my_program\n", b"from cellguard import Protector\n"
RELEASED_MAIN = b'''"""Cellguard: protect the pack until Ctrl-C."""

from cellguard.rp2040.device import Device

device = Device()
device.run()
'''


def flash(board, /, **options):
    told = []
    return install(board, FlashOptions(**options), told.append, lambda done: None), told


def test_cut_at_any_step_the_board_has_the_old_firmware_or_the_new_or_no_main_and_a_second_flash_mends_it():
    new = installed(ov_mv=4200)
    old = new | {"cellguard/engine.mpy": b"old", "cellguard/adc.mpy": b"old", "cellguard/tables.py": b"stale"}
    old |= {"boot.py": new["boot.py"].replace(b"\n", b"\r\n")}
    for steps in range(100):
        board = Files(old, steps=steps)
        try:
            flash(board)
            break
        except ConnectionError:
            assert "main.py" not in board.files or board.files == old
            assert board.files["settings.txt"] == old["settings.txt"]
            assert board.files["boot.py"] in (old["boot.py"], new["boot.py"])
            board.steps = 1000
            flash(board)
            assert board.files == new
    assert (steps > 10, board.files, board.restarted) == (True, new, True)


def test_a_file_that_reads_back_wrong_leaves_no_main():
    board = Files()
    board.put = lambda path, data, put=board.put: put(path, data + b"!" * path.endswith("guard.mpy"))
    with pytest.raises(UnavailableError, match=r"guard\.mpy did not read back"):
        flash(board, part="HM8250A")
    assert "main.py" not in board.files


@pytest.mark.parametrize(
    ("options", "part", "changes"),
    [
        ({}, "FH8254-A", {"ov_mv": "4200"}),
        ({"part": "fh8254-as"}, "FH8254-A", {"ov_mv": "4200"}),
        ({"changes": {"uv_mv": "2600"}}, "FH8254-A", {"ov_mv": "4200", "uv_mv": "2600"}),
        ({"reset_settings": True}, "FH8254-A", {}),
        ({"part": "FH8254-G"}, "FH8254-G", {}),
    ],
)
def test_settings_and_other_files_are_kept_unless_told_otherwise(options, part, changes):
    board = Files(installed(ov_mv=4200) | {"log.bin": b"log", "notes.txt": b"mine"})
    outcome, told = flash(board, **options)
    stored = store.decode(board.files["settings.txt"])
    assert (stored.part.name, stored.changes) == (part, changes)
    assert (board.files["log.bin"], board.files["notes.txt"]) == (b"log", b"mine")
    unchanged = changes == {"ov_mv": "4200"}
    assert outcome.written == ([] if unchanged else ["settings.txt", "main.py"])
    assert told == ([] if unchanged else ["replacing the settings part=FH8254-A cells=4 ov_mv=4200"])


def test_the_user_s_own_program_and_unreadable_settings_are_set_aside():
    board = Files({"main.py": b"blink()", "main.py.old1": b"older", "settings.txt": b"?"})
    flash(board, part="HM8250A")
    kept = {name: data for name, data in board.files.items() if ".old" in name}
    assert kept == {"main.py.old1": b"older", "main.py.old2": b"blink()", "settings.txt.old1": b"?"}


@pytest.mark.parametrize(
    ("board", "options", "error", "message"),
    [
        (Files(runtime=[PICO[0], [1, 26, 0], *PICO[2:]]), {}, UnavailableError, "1.26.0, older than 1.26.1"),
        (Files(runtime=[*PICO[:2], "Pico2 with RP2350", 7942]), {}, UnavailableError, "needs .* an RP2040"),
        (Files(runtime=[*PICO[:3], 4871]), {}, UnavailableError, "cannot load these compiled files"),
        (Files(), {}, BadInputError, "flash needs a part"),
        (Files(installed()), {"changes": {"ov_mv": "1"}}, BadInputError, "out of range"),
        (Files(installed()), {"part": "HM8256-AAA", "cells": 11}, BadInputError, "at most 10 cells"),
        (Files(installed()), {"board": "pico-bare"}, BadInputError, "out of its circuit, then add --unwired"),
    ],
)
def test_a_refusal_touches_nothing_and_restarts_the_board(board, options, error, message):
    before = dict(board.files)
    with pytest.raises(error, match=message):
        flash(board, **options)
    assert (board.files, board.restarted) == (before, True)


def test_the_board_stays_what_it_was():
    board = Files(installed(board="pico-bare"))
    assert flash(board, part="HM8250A")[0].board["name"] == "pico-bare"


def test_a_part_file_stays_on_the_board_and_an_edit_of_it_keeps_the_other_settings(tmp_path):
    board, path = Files(installed()), write(tmp_path, ACME)
    flash(board, part=str(path), cells=3, changes={"short_a": "100"})
    assert flash(board)[0].written == []
    write(tmp_path, ACME.replace("4100", "4050"))
    flash(board, part=str(path))
    stored = store.decode(board.files["settings.txt"])
    assert (stored.part.name, stored.cells, stored.ov_release_mv, stored.short_mv) == (
        "ACME-3S",
        3,
        4050,
        500,
    )
    flash(board, part="HM8250A")
    assert board.files["settings.txt"] == installed("HM8250A")["settings.txt"]


def test_the_value_that_a_board_put_in_place_of_the_file_s_does_not_hide_an_edit(tmp_path):
    board = Files()
    for level, running_mv in (("[900, 1300, 1700]", 1010), (None, 1010), ("500", 500)):
        flash(board, part=level and str(write(tmp_path, ACME.replace("800", level))))
        assert store.decode(board.files["settings.txt"]).short_mv == running_mv


def backups(board):
    return {name: data for name, data in board.files.items() if ".old" in name}


def test_an_app_stays_until_another_or_the_stock_program_replaces_it():
    board = Files(installed())
    assert (flash(board, app=APP)[0].app, board.files["main.py"]) == ("installed", APP)
    assert flash(board, app=APP)[0].written == []
    outcome, told = flash(board, changes={"ov_mv": "4200"})
    assert (outcome.app, outcome.written, board.files["main.py"]) == ("kept", ["settings.txt"], APP)
    assert ("keeping the app" in told[-1], backups(board)) == (True, {})
    assert flash(board, app=OTHER_APP)[1] == ["keeping the board's own main.py as main.py.old1"]
    assert flash(board, no_app=True)[0].app is None
    assert board.files == installed(ov_mv=4200) | {"main.py.old1": APP, "main.py.old2": OTHER_APP}


@pytest.mark.parametrize(
    ("name", "script", "stays", "is_set_aside"),
    [
        ("main.py", RELEASED_MAIN, False, False),
        ("main.py", RELEASED_MAIN + b"print('mine')", False, True),
        ("main.py", OTHER_APP, True, False),
        ("main.py", b"blink()", False, True),
        ("boot.py", b"import cellguard, my_radio", False, True),
    ],
)
def test_of_the_scripts_that_were_copied_by_hand_only_a_stock_one_is_dropped(
    name, script, stays, is_set_aside
):
    board = Files(installed() | {name: script})
    flash(board)
    assert board.files[name] == (script if stays else installed()[name])
    assert backups(board) == ({f"{name}.old1": script} if is_set_aside else {})


def test_a_later_release_will_know_this_one_s_start_scripts():
    for name in ("boot.py", "main.py"):
        digest = hashlib.sha256(installed()[name].replace(b"\r\n", b"\n")).hexdigest()[:16]
        assert digest in app.STOCK_DIGESTS, f"add {digest}, for {name}, to STOCK_DIGESTS in image/app.py"


@pytest.mark.parametrize("options", [{}, {"app": APP}, {"app": OTHER_APP}, {"no_app": True}])
def test_cut_at_any_step_the_app_is_not_lost_and_never_runs_on_mixed_firmware(options):
    new = installed()
    old = new | app.files(APP) | {"cellguard/engine.mpy": b"old"}
    wanted = new["main.py"] if "no_app" in options else options.get("app", APP)
    for steps in range(100):
        board = Files(old, steps=steps)
        try:
            flash(board, **options)
            break
        except ConnectionError:
            assert (
                board.files == old or "main.py" not in board.files or board.files["main.py"] == wanted != APP
            )
            plain, same = Files(board.files), Files(board.files)
            flash(plain)
            flash(same, **options)
            assert (plain.files["main.py"], backups(plain)) in ((APP, {}), (wanted, {"main.py.old1": APP}))
            assert (same.files["main.py"], backups(same)) == (
                wanted,
                {} if wanted == APP else {"main.py.old1": APP},
            )
            assert "main.py.app" not in plain.files | same.files
    assert (steps > 3, board.files["main.py"]) == (True, wanted)


def test_an_app_that_waits_after_a_cut_is_set_aside_if_the_user_has_copied_another():
    board = Files(installed() | {"main.py.app": APP, "main.py": OTHER_APP})
    flash(board)
    assert (board.files["main.py"], backups(board)) == (OTHER_APP, {"main.py.old1": APP})
