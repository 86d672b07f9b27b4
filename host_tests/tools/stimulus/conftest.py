from types import SimpleNamespace

import pytest

from cellguard_tools import stimulus


@pytest.fixture
def read(tmp_path):
    """A file's rows as four cells see them, and what was said of it."""

    def read(content, **wishes):
        path = tmp_path / "pack.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        recording = stimulus.read(path, stimulus.Wishes(**wishes))
        rows = list(recording.rows(4, wishes.get("shunt_mohm", 5)))
        return SimpleNamespace(rows=rows, notes="\n".join(recording.notes), warnings=recording.warnings)

    return read
