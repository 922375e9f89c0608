"""A small job of dependent studies, and what users and their machines do to its store."""

import json
from pathlib import Path

from .jobs import LEAF

STUDIES = {
    "fit": {"kind": "calibrate", "max_generations": 3},
    "run": {"kind": "simulate", "parameters_from": "fit"},
    "sweep": {"kind": "sweep", "members": 6, "members_per_task": 2, "keep": ["runoff"]},
}
STRAYS = (".DS_Store", "Thumbs.db", "._zarr.json", "zarr.json~", "._0", "0.bak")


def small_job(folder, seed=1, catchments=("leaf",), **studies):
    """Write a job and its record. A study that is given as None is left out."""
    if not (record := folder / "leaf.csv").exists():
        record.write_text("".join(Path(LEAF["file"]).read_text().splitlines(True)[:1500]))
    job = {
        "seed": seed,
        "catchments": dict.fromkeys(catchments, LEAF | {"file": "leaf.csv"}),
        "model": {"name": "gr4j"},
        "studies": {name: study for name, study in (STUDIES | studies).items() if study},
    }
    (folder / "job.json").write_text(json.dumps(job))
    return folder / "job.json"


def put(store, keys):
    """Files of a user's own. Gives a function that says whether all are as they were put."""
    for key in keys:
        (store / key).parent.mkdir(parents=True, exist_ok=True)
        (store / key).write_text(f"mine: {key}")
    return lambda: all((store / key).read_text() == f"mine: {key}" for key in keys)


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 4
    file.write_bytes(content)


HARMS = {
    "lost": Path.unlink,
    "emptied": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "flipped": flip,
}


def files_of(store):
    """Each file's content, but for those that say how the store came about."""
    files = (path for path in store.rglob("*") if path.is_file() and "_writer" not in path.parts)
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in files}
