"""The same comparisons, made by release 65b20d0 in an environment of its own.

That is built from git on first use, unless $RELEASE_PYTHON names its python. Its figures are kept
in $HINDCAST_CACHE until a record or the code that measures them changes.
"""

import hashlib
import importlib
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import REPLICATES
from benchmarks.hindcasts.scores import Compare, Comparison, Outcome, gather

RELEASE = "65b20d0"
ROOT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("HINDCAST_CACHE") or ROOT / ".gilgai_cache" / "hindcast").resolve()


def _call(*command: str | Path, text: str | None = None) -> None:
    """With nothing on Python's path that could stand in for the release."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run(command, input=text, text=True, cwd=ROOT, env=environment, check=True)


def release_python() -> Path:
    if named := os.environ.get("RELEASE_PYTHON"):
        return Path(named).absolute()
    folder = CACHE / RELEASE
    python, installed = folder / "bin" / "python", folder / "installed"
    if not installed.exists():
        print(f"  Installing release {RELEASE} in {folder}", flush=True)
        with tempfile.TemporaryDirectory() as temporary:
            source = Path(temporary, "gilgai.tar.gz")
            try:
                _call("git", "archive", "--prefix=gilgai/", "--output", source, RELEASE)
                _call(sys.executable, "-m", "venv", "--clear", folder)
                _call(python, "-m", "pip", "install", "--quiet", source)
            except (OSError, subprocess.CalledProcessError) as error:
                sys.exit(f"{error}\nSet RELEASE_PYTHON to a python that has release {RELEASE}.")
        installed.touch()
    return python


def _cache_file(compare: Compare, river: River) -> Path:
    digest = hashlib.sha256(f"{RELEASE} {compare.__name__} {REPLICATES}".encode())
    digest.update(repr((river.group, river.model, {**river.catchment, "file": ""})).encode())
    digest.update(Path(river.catchment["file"]).read_bytes())
    for module in (compare.__module__, "benchmarks.hindcasts.runs", "benchmarks.hindcasts.tank"):
        digest.update((ROOT / f"{module.replace('.', '/')}.py").read_bytes())
    return CACHE / f"{river.name}-{digest.hexdigest()[:16]}.json"


def gather_in_release(compare: Compare, rivers: list[River]) -> Outcome:
    """As `gather`."""
    files = [_cache_file(compare, river) for river in rivers]
    pairs = zip(files, rivers, strict=True)
    if wanted := {str(file): asdict(river) for file, river in pairs if not file.exists()}:
        CACHE.mkdir(parents=True, exist_ok=True)
        arguments = ("-m", __name__, compare.__module__, compare.__name__)
        _call(release_python(), *arguments, text=json.dumps(wanted))
    outcome = Outcome()
    for file in files:
        kept = json.loads(file.read_text())
        outcome.comparisons += [Comparison(**each) for each in kept["comparisons"]]
        outcome.refusals |= kept["refusals"]
    return outcome


def _measure(module: str, function: str) -> None:
    """What the release's python runs: each river on its input goes to the file named for it."""
    compare = getattr(importlib.import_module(module), function)
    for file, river in json.load(sys.stdin).items():
        Path(file).write_text(json.dumps(asdict(gather(compare, [River(**river)]))))


if __name__ == "__main__":
    _measure(*sys.argv[1:])
