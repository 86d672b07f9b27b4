"""The board's files. Writing stops every interrupt, so only the `Device` does it."""

import os


def read(name: str) -> "bytes | None":
    try:
        with open(name, "rb") as file:
            data: bytes = file.read()
    except OSError:
        return None
    return data


def replace(name: str, data: bytes) -> None:
    """A loss of power leaves the old file or the new one, whole. Raises OSError."""
    draft = name + ".new"
    with open(draft, "wb") as file:
        file.write(data)
    if read(draft) != data:
        raise OSError("the flash did not keep what was written")
    os.rename(draft, name)
