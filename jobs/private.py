"""Folders and files that only their owner can open, for keys, tokens and queued jobs."""

from pathlib import Path

from gilgai.jobs.errors import JobError
from gilgai.storage.files import atomic_write


def make_private(path: Path) -> None:
    """Make a folder for its owner alone. So are any missing parents, or others might swap it."""
    for folder in reversed([path, *path.parents]):
        if not folder.is_dir():
            folder.mkdir(mode=0o700, exist_ok=True)


def private_folder(path: Path) -> Path:
    try:
        make_private(path)
        if path.stat().st_mode & 0o077:  # as after a copy, or a restore from a backup
            path.chmod(0o700)
    except OSError as error:
        remedy = "set GILGAI_HOME to a folder you can write in"
        raise JobError(f"{path}: {error.strerror}; {remedy}") from None
    return path


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can read, and that appears whole or not at all."""
    with atomic_write(path) as partial:
        partial.touch(mode=0o600)
        partial.write_text(text)
