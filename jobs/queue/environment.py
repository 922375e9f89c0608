"""The variables that follow a job from the shell that queued it, whichever runner takes it up.

They may hold keys, so they stay out of the database, in a private file that goes when the job ends.
"""

import json
import os
from pathlib import Path

from gilgai.jobs.private import write_private

_FILE = "environment.json"


def _follows(variable: str, store: str) -> bool:
    if variable.startswith("AWS_"):
        return store.startswith("s3://")
    return variable in ("PATH", "SLURM_CONF") or variable.startswith("DASK_")


def keep(folder: Path, store: str) -> None:
    kept = {name: value for name, value in os.environ.items() if _follows(name, store)}
    folder.mkdir(parents=True, exist_ok=True)
    write_private(folder / _FILE, json.dumps(kept))


def restored(folder: Path, store: str) -> dict[str, str]:
    try:
        kept: dict[str, str] = json.loads((folder / _FILE).read_text())
    except FileNotFoundError:
        return dict(os.environ)
    # Mixing in the runner's own could send one account's keys to another's endpoint.
    return {name: value for name, value in os.environ.items() if not _follows(name, store)} | kept


def forget(folder: Path) -> None:
    (folder / _FILE).unlink(missing_ok=True)
