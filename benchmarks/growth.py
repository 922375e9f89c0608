"""doubling the members of a finished GR4J sweep, beside a fresh run, from command to exit"""

import json
import tempfile
from pathlib import Path

from benchmarks.measuring import LEAF, command, row

MEMBERS = 1_000_000


def _run(store: Path, members: int) -> float:
    studies = {"sweep": {"kind": "sweep", "members": members}}
    job = {"seed": 1, "catchments": {"leaf": LEAF}, "model": {"name": "gr4j"}, "studies": studies}
    (file := store.with_suffix(".json")).write_text(json.dumps(job))
    return command("run", file, "--out", store, "--overwrite", "--workers", 2)[0]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _run(Path(folder, "grown"), MEMBERS // 2)
        grown, fresh = (_run(Path(folder, name), MEMBERS) for name in ("grown", "fresh"))
    figures = f"{grown:.1f} s, {grown / fresh:.0%} of a fresh run's {fresh:.1f} s"
    row(f"to {MEMBERS:,} members", figures)
