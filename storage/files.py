"""Writing a file so that it appears whole or not at all, and outlasts a power cut."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def atomic_write(file: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Gives a path to write, which then takes the file's place.

    That path is beside the file, or in a `scratch` folder on the same disk.
    """
    partial = (scratch or file.parent) / f".{os.urandom(8).hex()}.partial"
    try:
        yield partial
        sync(partial)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
    sync(file.parent)


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, has reached the disk."""
    if os.name != "posix":
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
