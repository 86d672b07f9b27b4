"""`cellguard build`."""

import struct

import pytest

from cellguard import store
from cellguard_tools.image import filesystem, runtime
from support.command import cellguard


def build(folder, *options):
    return cellguard("build", "--out", folder, "--part", "fh8254-c", *options)


@pytest.fixture
def no_image(monkeypatch, tmp_path):
    monkeypatch.setenv("CELLGUARD_UF2", str(tmp_path / "absent.uf2"))


def test_it_writes_compiled_files_and_says_why_there_is_no_uf2(tmp_path, no_image):
    result = build(tmp_path / "new" / "out", "--set", "ov_mv=4200", "--board", "pico-bare", "--json")
    folder = tmp_path / "new" / "out" / "fs"
    assert (result.status, result.json_lines[0]["uf2"], "no UF2 was made" in result.err) == (0, None, True)
    assert store.decode((folder / "settings.txt").read_bytes()).ov_mv == 4200
    assert store.unseal("", (folder / "board.txt").read_bytes())["name"] == "pico-bare"
    assert {path.name for path in folder.rglob("*.py")} == {"boot.py", "main.py"}
    assert (folder / "cellguard" / "engine.mpy").read_bytes()[:3] == b"M\x06" + bytes([4 << 2 | 3])  # armv6m


def test_it_replaces_an_earlier_build_and_nothing_else(tmp_path, no_image):
    build(tmp_path)
    (tmp_path / "fs" / "cellguard" / "gone.mpy").touch()
    assert build(tmp_path).status == 0
    assert not (tmp_path / "fs" / "cellguard" / "gone.mpy").exists()
    (tmp_path / "fs" / "mine.py").write_text("precious")
    assert "mine.py is not from a build" in build(tmp_path).err
    assert (tmp_path / "fs" / "mine.py").read_text() == "precious"


def test_it_has_no_default_part(tmp_path):
    assert cellguard("build", "--out", tmp_path) == (2, "", cellguard("build", "--out", tmp_path).err)
    assert not list(tmp_path.iterdir())


def payloads(path):
    data = path.read_bytes()
    blocks = [struct.unpack_from("<8I256s", data, at) for at in range(0, len(data), 512)]
    for number, (magic, magic2, flags, _, size, block, count, family, _) in enumerate(blocks):
        assert (magic, magic2, flags, size, family) == (0x0A324655, 0x9E5D5157, 0x2000, 256, 0xE48BFF56)
        assert (block, count) == (number, len(blocks))
    return {block[3]: block[8] for block in blocks}


@pytest.mark.emulator
def test_the_uf2_is_the_stock_image_and_the_files_without_a_gap(tmp_path):
    assert build(tmp_path).status == 0
    built = payloads(tmp_path / "cellguard.uf2")
    assert list(built) == list(range(0x10000000, 0x10200000, 256))
    assert payloads(runtime.require_image()).items() <= built.items()
    volume = b"".join(built.values())[0xA0000:]
    for path in (path for path in (tmp_path / "fs").rglob("*") if path.is_file()):
        assert filesystem.read(volume, path.relative_to(tmp_path / "fs").as_posix()) == path.read_bytes()


APP = "from cellguard import Protector\nprint('25 °C')\n"


@pytest.mark.parametrize(
    "saved", [APP.encode(), APP.replace("\n", "\r\n").encode("utf-8-sig"), APP.encode("utf-16")]
)
def test_an_app_becomes_main_py_in_plain_utf_8(tmp_path, no_image, saved):
    (tmp_path / "app.py").write_bytes(saved)
    result = build(tmp_path, "--app", tmp_path / "app.py")
    assert (result.status, "Protector" in result.err) == (0, False)
    assert (tmp_path / "fs/main.py").read_bytes() == APP.encode()


@pytest.mark.parametrize("command", [("build", "--out", "out"), ("flash", "--port", "absent")])
@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (None, "app.py cannot be read: No such file"),
        ("folder", "app.py is a folder"),
        (APP.encode("cp1252"), "app.py is not UTF-8 in line 2"),
        (b"M\x06\x00\x1f\x03\x00\x0emain.py\x00", "app.py is not a text file"),
        (b"x = 1\r\n\r\nif x\r\n", "app.py, line 3: MicroPython cannot compile it (SyntaxError"),
        ("if x:\n \u00a0pass\n".encode(), "character U+00A0 in line 2"),
        (b"match 1:\n    case 1: pass\n", "app.py, line 1"),
    ],
)
def test_a_bad_app_is_refused_before_anything_else(tmp_path, monkeypatch, command, saved, message):
    monkeypatch.chdir(tmp_path)
    if saved:
        (tmp_path / "app.py").mkdir() if saved == "folder" else (tmp_path / "app.py").write_bytes(saved)
    result = cellguard(*command, "--part", "FH8254-A", "--app", "app.py")
    assert (result.status, message in result.err, result.err.count("\n")) == (2, True, 1)
    assert not (tmp_path / "out").exists()


def test_it_warns_of_an_app_that_may_not_protect_and_of_a_module_that_stays_behind(tmp_path, no_image):
    (tmp_path / "display.py").touch()
    (tmp_path / "app.py").write_text("import time\nfrom display import show\n")
    said = build(tmp_path, "--app", tmp_path / "app.py").err
    assert ("never mentions Protector" in said, "display.py, which" in said, "time.py" in said) == (1, 1, 0)


def test_it_replaces_an_earlier_app_but_no_file_that_was_edited_since(tmp_path, no_image):
    app = ("--app", tmp_path / "app.py")
    for text in (APP, APP + "pass\n"):
        (tmp_path / "app.py").write_text(text, encoding="utf-8")
        assert build(tmp_path, *app).status == 0
    for path in (tmp_path / "fs" / name for name in ("main.py", "boot.py", "settings.txt")):
        built = path.read_bytes()
        path.write_bytes(built + b"# mine")
        assert f"{path} has been edited" in build(tmp_path, *app).err
        assert path.read_bytes() == built + b"# mine"
        path.write_bytes(built)
    assert "move it out" in build(tmp_path, "--app", tmp_path / "fs/main.py").err
    assert "the earlier build had an app" in build(tmp_path).err
