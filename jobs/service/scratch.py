"""Where uploads and exports wait, in GILGAI_HOME/service/scratch."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path


def scratch_folder(home: Path) -> Path:
    return home / "service" / "scratch"


def new_folder_of(home: Path, owner: str) -> Path:
    """What is put in it counts against the owner's quota. No owner's name has a dot."""
    return Path(tempfile.mkdtemp(prefix=f"{owner}.", dir=scratch_folder(home)))


def folders_of(home: Path, owner: str) -> list[Path]:
    return list(scratch_folder(home).glob(f"{owner}.*"))


@contextlib.contextmanager
def using_scratch(home: Path) -> Iterator[None]:
    """First clear what a killed service left, unless another service is using the folder."""
    import fcntl

    folder = scratch_folder(home)
    with folder.with_suffix(".lock").open("a+") as lock:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for left in folder.iterdir():
                shutil.rmtree(left, ignore_errors=True)
        fcntl.flock(lock, fcntl.LOCK_SH)
        yield
