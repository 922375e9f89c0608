"""The same comparisons, made by release 65b20d0 in an environment of its own.

Its figures are kept until a record or the code that measures them changes.
"""

import hashlib
import importlib
import json
import sys
from dataclasses import asdict
from pathlib import Path

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import REPLICATES
from benchmarks.hindcasts.scores import Compare, Comparison, Outcome, gather
from benchmarks.release.environment import CACHE, RELEASE, ROOT, call, release_python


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
        call(release_python(), *arguments, text=json.dumps(wanted))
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
