"""The board's files. Writing stops every interrupt, so only the `Device` does it."""

import os


def read(name: str) -> "bytes | None":
    try:
        with open(name, "rb") as file:
            data: bytes = file.read()
    except OSError:
        return None
    return data


def replace(name: str, pieces: "list[bytes]") -> None:
    """A loss of power leaves the old file or the new one, whole. Raises OSError."""
    draft = name + ".new"
    with open(draft, "wb") as file:
        for piece in pieces:
            file.write(piece)
    with open(draft, "rb") as kept:
        if any(kept.read(len(piece)) != piece for piece in pieces) or kept.read(1):
            raise OSError("the flash did not keep what was written")
    os.rename(draft, name)
