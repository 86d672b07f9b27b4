"""The commands for a board, through `cellguard emulate`, with the real mpremote and the real ampy."""

import contextlib
import hashlib
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import time

import pytest

from cellguard_tools.device import ports, uploaders
from cellguard_tools.device.link import SerialLink
from cellguard_tools.files import shipped
from support.command import cellguard
from support.manual import ROOT
from support.part_files import ACME, write
from support.released import RECORD, missing_keys
from support.scenarios import EXAMPLES

pytestmark = [
    pytest.mark.emulator,
    pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal"),
]
BOTH_ON, BOTH_OFF = (True, True), (False, False)
LIST_MODULES = """
import os
folders = ["cellguard"]
for folder in folders:
    for name, kind, *_ in os.ilistdir(folder):
        (folders.append if kind == 0x4000 else print)(folder + "/" + name)
"""


class Emulated:
    def __init__(self, folder):
        self.port, self._printed = folder / "port", folder / "emulate.out"

    def start(self, *options):
        command = [
            sys.executable,
            "-m",
            "cellguard_tools",
            "emulate",
            "--json",
            "--link",
            self.port,
            *options,
        ]
        with self._printed.open("w") as out:
            self.process = subprocess.Popen([str(word) for word in command], stdout=out)
        while not self.fets:
            assert self.process.poll() is None
            time.sleep(0.2)

    @property
    def fets(self):
        """Every state that CO and DO have had, with its emulated time."""
        lines = [json.loads(line) for line in self._printed.read_text().split("\n")[1:-1]]
        return [(line["t_us"], (line["co"], line["do"])) for line in lines]

    def __call__(self, *words, status=0):
        result = cellguard(*words, "--port", self.port)
        assert result.status == status, result.err
        return result

    def json(self, *words):
        return self(*words, "--json").json_lines[-1]


@contextlib.contextmanager
def emulate(folder, *options):
    board = Emulated(folder)
    try:
        board.start(*options)
        yield board
    finally:
        board.process.terminate()
        assert board.process.wait() == 0
        assert not board.port.is_symlink()


@pytest.mark.slow
def test_a_board_from_the_built_uf2_is_inspected_and_reconfigured(tmp_path):
    assert cellguard("build", "--out", tmp_path, "--part", "FH8254-A", "--set", "c_toc=1nF").status == 0
    inputs = ("--input", "cell3_mv=4210", "--input", "current_a=2", "--input", "temp_c=30")
    with emulate(tmp_path, "--uf2", tmp_path / "cellguard.uf2", *inputs) as board:
        status = board.json("status")
        assert (status["part"], status["co"], status["do"], status["faults"]) == ("FH8254-A", True, True, [])
        shown_v = re.search(r"cell 3 +(\S+) V", board("status").out)[1]
        assert float(shown_v) == pytest.approx(4.21, abs=0.005)
        assert (
            len(
                board(
                    "monitor", "--count", 3, "--interval", 0, "--csv", tmp_path / "pack.csv"
                ).out.splitlines()
            )
            == 3
        )
        assert "exists" in board("monitor", "--csv", tmp_path / "pack.csv", status=2).err
        assert "ov_mv=4200" in board("config", "check", "ov_mv=4200").out
        assert "out of range" in board("config", "set", "ov_mv=9000", status=2).err
        board("config", "export", tmp_path / "old.toml")
        assert board.json("config", "set", "--part", "fh8254-as")["set"] == {"c_toc": "1nF"}
        assert "out of range" in board("flash", "--set", "ov_mv=42000", status=2).err
        assert "--unwired" in board("flash", "--board", "pico-bare", status=2).err
        assert "--part FH8254-A --set c_toc=1nF" in (tmp_path / "pack.csv").read_text()
        assert [fets for _, fets in board.fets] == [BOTH_ON]

        replay = ("run", tmp_path / "pack.csv", "--part", "FH8254-A", "--json")
        assert cellguard(*replay)[::2] == (0, "")
        assert cellguard(*replay, "--set", "ov_mv=4200").json_lines[0]["faults"] == ["overcharge"]

        assert board("config", "set", "ov_mv=4200").err.splitlines()[-2:] == [
            "From FH8254-A cells=4 c_toc=1nF to FH8254-A cells=4 c_toc=1nF ov_mv=4200.",
            "Both FETs go off for a moment while the settings are saved.",
        ]
        assert board.json("config")["set"] == {"c_toc": "1nF", "ov_mv": "4200"}
        trip = board.json("log")["events"][-1]
        assert (trip["faults"], trip["cells_mv"][2]) == (["overcharge"], pytest.approx(4210, abs=5))
        assert "CO OFF  DO on   overcharge" in board("log").out
        assert board.json("config", "import", tmp_path / "old.toml")["set"] == {"c_toc": "1nF"}


@pytest.mark.long("uploads")
@pytest.mark.parametrize("via", ["mpremote", "ampy"])
def test_from_a_new_pico_through_a_cut_upload_to_a_board_that_protects(tmp_path, monkeypatch, via):
    flash = ("flash", "--via", via, "--part", "FH8254-A")
    put = uploaders.UPLOADERS[via].put

    def cut(uploader, path, data):
        put(uploader, path, data[:100] if path.endswith("tables.mpy") else data)
        if path.endswith("tables.mpy"):
            uploader.restart()  # as if it had been plugged in again
            raise OSError("unplugged")

    with emulate(tmp_path) as board:
        with monkeypatch.context() as patch:
            patch.setattr(uploaders.UPLOADERS[via], "put", cut)
            assert "run again" in board(*flash, status=3).err
        assert "at MicroPython's prompt" in board("status", status=3).err
        assert [fets for _, fets in board.fets] == [BOTH_OFF]

        mended = board.json(*flash, "--set", "uv_mv=2600")
        assert "cellguard/tables.mpy" in mended["written"]
        assert "cellguard/engine.mpy" not in mended["written"]
        assert (mended["status"]["faults"], board.fets[-1][1]) == ([], BOTH_ON)
        assert (board.json(*flash)["written"], board.json("config")["set"]) == ([], {"uv_mv": "2600"})


@pytest.mark.long("uploads")
def test_an_upload_slower_than_the_watchdog_completes(tmp_path, monkeypatch):
    put = uploaders.UPLOADERS["mpremote"].put

    def slow(uploader, path, data):
        uploader.run("import time; time.sleep(1)")
        put(uploader, path, data)

    monkeypatch.setattr(uploaders.UPLOADERS["mpremote"], "put", slow)
    with emulate(tmp_path, "--part", "FH8254-A") as board:
        assert board.json("flash", "--part", "HM8256-AAB", "--cells", 3)["part"] == "HM8256-AAB"
        log = board.json("log")
        assert log["reset"] == "restart after Ctrl-C or a soft reset"
        assert [len(log["events"][at]["cells_mv"]) for at in (0, -1)] == [4, 3]
        off_us = next(t_us for t_us, fets in board.fets if fets == BOTH_OFF)
        assert (board.fets[-1][0] - off_us > 2_000_000, board.fets[-1][1]) == (True, BOTH_ON)
        findings = board("selftest", "--yes", "--json").json_lines
        assert "fail" not in {finding["verdict"] for finding in findings}
        assert not missing_keys(RECORD["json"]["selftest"], findings)


def build_the_release(folder, *options):
    """With the release's own tools, which come from git's history."""
    commit = RECORD["firmware_commit"]
    try:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and the commit {commit[:7]} in this checkout's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "source", filter="data")
    path = os.pathsep.join(str(folder / "source" / name) for name in ("firmware", "tools"))
    command = [sys.executable, "-m", "cellguard_tools", "build", "--out", folder, *options]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, check=True)
    return folder / "cellguard.uf2"


@pytest.mark.slow
def test_flashing_over_the_release_keeps_what_is_stored_and_leaves_no_stale_module(tmp_path):
    uf2 = build_the_release(tmp_path / "old", "--part", "FH8254-A", "--set", "ov_mv=4200")
    assert cellguard("build", "--out", tmp_path / "new", "--part", "FH8254-A").status == 0
    modules = {path.relative_to(tmp_path / "new/fs").as_posix() for path in (tmp_path / "new").rglob("*.mpy")}
    with emulate(tmp_path, "--uf2", uf2, "--input", "cell3_mv=4300") as board:
        with SerialLink(str(board.port)) as link:
            assert "keeps_faults" not in link.hello()  # so it is the release that runs
            link.ask("calibrate", "1=1000,-2000", "confirm")
            link.ask("savelog", "confirm")
        with uploaders.connect("mpremote", str(board.port)) as uploader:
            uploader.run("open('cellguard/rp2040/dropped.mpy', 'w').close()")
            uploader.restart()
        settings, events = board.json("config"), board.json("log")["events"]
        assert (settings["set"], settings["calibration"]["inputs"]) == (
            {"ov_mv": "4200"},
            {"1": [1000, -2000]},
        )
        assert {event["boot"] for event in events} == {1, 2}

        flashed = board.json("flash")
        assert not missing_keys(RECORD["json"]["flash"], flashed)
        assert (flashed["keeps_faults"], board.fets[-1][1]) == (True, (False, True))
        assert board.json("config") == settings
        assert board.json("log")["events"][: len(events)] == [each | {"stall_cause": None} for each in events]
        with uploaders.connect("mpremote", str(board.port)) as uploader:
            assert set(uploader.run(LIST_MODULES).split()) == modules


@pytest.mark.long("uploads")
def test_run_and_a_user_s_test_work_on_the_target_serial(tmp_path):
    demo = ("run", EXAMPLES / "demo.csv", "--part", "FH8254-A", "--json")
    (tmp_path / "test_pack.py").write_text(
        "def test_short(protector):\n"
        "    protector.set(sense_mv=900)\n"
        "    [cut] = protector.advance(1000)\n"
        "    assert not cut.do and 190 < cut.t_us < 210\n"
    )
    with emulate(tmp_path, "--board", "pico-bare", "--part", "HM8250A") as board:
        played, expected = board(*demo, "--target", "serial").json_lines, cellguard(*demo).json_lines
        assert [line | {"t_us": 0} for line in played] == [line | {"t_us": 0} for line in expected]
        assert all(-5 <= a["t_us"] - b["t_us"] <= 650 for a, b in zip(played, expected, strict=True))

        options = ["--cellguard-target=serial", f"--cellguard-port={board.port}", "--cellguard-part=HM8250A"]
        subprocess.run([sys.executable, "-m", "pytest", "-q", *options], cwd=tmp_path, check=True)
        status = board.json("status")
        assert (status["part"], status["faults"], status["do"]) == ("HM8250A", [], True)


@pytest.mark.long("uploads")
def test_so_does_conform(tmp_path):
    quick = ("--custom", "--set", "c_toc=4.7nF", "--set", "c_tod=4.7nF", "--set", "c_tec=4.7nF")
    with emulate(tmp_path, "--board", "pico-bare", "--part", "HM8250A") as board:
        rows = board("conform", "--part", "FH8254-A", *quick, "--target", "serial", "--json").json_lines
    assert {row["verdict"] for row in rows} == {"pass", "analog"}


@pytest.mark.long("uploads")
def test_a_running_board_takes_a_part_file_reports_it_and_exports_it(tmp_path):
    path = write(tmp_path, ACME.replace("ACME-3S", "Acmé 3S"), "acme.toml")
    with emulate(tmp_path, "--part", "DW01A") as board:
        assert "DW01A, 1 cell, from DW01A.toml" in board("status").out
        assert board.json("config", "set", "--part", path, "--cells", 3, "short_a=100A")["cells"] == 3
        board("config", "export", tmp_path / "all.toml")
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        path.unlink()
        assert board.json("config", "set", "--part", "FH8254-A")["format"] == 1
        assert board.json("config", "import", tmp_path / "all.toml")["set"] == {"short_a": "100A"}
        with uploaders.connect("mpremote", str(board.port)) as uploader:
            uploader.run("pass")
            uploader.restart()
        status = board.json("status")
        assert (status["part"], status["part_file"]) == ("Acmé 3S", {"name": "acme.toml", "sha256": digest})
        assert (len(status["cells_mv"]), status["faults"], board.fets[-1][1]) == (3, [], BOTH_ON)


CHATTY_APP = """from cellguard import Protector
with Protector() as protector:
    while True:
        print({"tag": 1}, protector.poll(wait_ms=20))
"""


@pytest.mark.long("uploads")
@pytest.mark.parametrize("via", ["mpremote", "ampy"])
def test_flash_confirms_what_it_can_of_an_app(tmp_path, monkeypatch, via):
    monkeypatch.setattr(ports, "_EMULATOR_PATIENCE_S", 60)
    path, flash = tmp_path / "app.py", ("flash", "--via", via)
    with emulate(tmp_path, "--part", "FH8254-A") as board:
        path.write_text(CHATTY_APP)
        result = board(*flash, "--app", path, "--json")
        assert (result.json_lines[0]["status"], "cannot tell whether it protects" in result.err) == (
            None,
            True,
        )
        assert not missing_keys(RECORD["json"]["flash"], result.json_lines)
        assert board.fets[-1][1] == BOTH_ON

        path.write_text("def start():\n    return 1 // 0\nstart()\n")
        said = board(*flash, "--app", path, status=1).err
        assert '  File "main.py", line 2, in start\nZeroDivisionError' in said
        assert ("main.py.old1" in said, board.fets[-1][1]) == (True, BOTH_OFF)

        path.write_bytes(b"print('mine', end='')\n" + shipped.start_scripts()["main.py"])
        assert "The board is protecting" in board(*flash, "--app", path).out
        kept = board.json(*flash, "--set", "ov_mv=4200")
        assert (kept["app"], kept["written"], kept["status"]["co"]) == ("kept", ["settings.txt"], True)
        assert (board.json(*flash, "--no-app")["app"], board.fets[-1][1]) == (None, BOTH_ON)


FROM_LIB = """
import cellguard
from cellguard import Logic, known_boards
logic = Logic("FH8254-A", settings={"c_toc": "47nF"})
start_us = 2**30 - 1000
for t_us, cell_mv in ((0, 4225), (1, 4225.01), (470_000, 4226), (470_001, 4226)):
    logic.step((start_us + t_us) % 2**30, [3700, 3700, 3700, cell_mv])
    print(logic.co)
print(cellguard.__file__, known_boards.load("pico-adc")["max_cells"])
"""
PROTECT_FROM_LIB = """
from cellguard import Protector
with Protector("HM8250A", board="pico-adc") as protector:
    protector.poll(wait_ms=100)
    status = protector.status()
print(status["co_pin"], status["do_pin"], len(status["faults"]), round(min(status["cells_mv"]) / 100))
"""


@pytest.mark.long("uploads")
def test_mip_installs_the_package_and_it_runs_from_lib(tmp_path):
    with emulate(tmp_path) as board:
        mpremote = [sys.executable, "-m", "mpremote", "connect", board.port]
        subprocess.run([*mpremote, "mip", "install", "./package.json"], cwd=ROOT, check=True)
        with uploaders.connect("mpremote", str(board.port)) as uploader:
            installed = uploader.run(LIST_MODULES.replace('["cellguard"]', '["lib/cellguard"]')).split()
            assert set(installed) == {f"lib/{path}" for path in shipped.package_sources()}
            assert uploader.run(FROM_LIB).split() == [
                *["True"] * 3,
                "False",
                "/lib/cellguard/__init__.py",
                "10",
            ]
        with uploaders.connect("mpremote", str(board.port)) as uploader:  # which begins with a soft reset
            co_pin, do_pin, *rest = uploader.run(PROTECT_FROM_LIB).split()
            assert ({co_pin, do_pin} <= {"True", "1"}, rest) == (True, ["0", "34"])
