"""Reads a user's text file, however it was saved."""

import codecs
from pathlib import Path

from cellguard_tools.errors import BadInputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read(path: Path, kind: str) -> str:
    """With every line end as a line feed. `kind` is the format that the file should have."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BadInputError(f"cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    # Names and numbers are ASCII, so a legacy code page can garble only notes.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise BadInputError(f"is not a text file; save it as {kind}")
    return text.replace("\r\n", "\n").replace("\r", "\n")
