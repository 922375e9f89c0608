"""What the queue needs of the machine: locks that a process inherits, and that die with it."""

import importlib.util
import tempfile
from pathlib import Path

from gilgai.jobs.errors import JobError


def check_system() -> None:
    if importlib.util.find_spec("fcntl") is None:
        raise JobError(
            "a queue on this machine needs Linux or macOS; use a service on another machine with "
            "--server URL, or run the job here with `gilgai run`"
        )


def check_locks(folder: Path) -> None:
    """Without them, two runners could start the same job."""
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            problem = f"the queue needs flock, which this file system lacks ({error.strerror})"
            remedy = "set GILGAI_HOME to a folder on a local disk"
            raise JobError(f"{folder}: {problem}; {remedy}") from None
