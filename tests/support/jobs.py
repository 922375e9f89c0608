"""Small records and jobs, and ways to run and compare them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
LEAF = {"file": str(EXAMPLES / "leaf.csv"), "area_km2": 1949, "units": {"flow": "mm"}}
GILGAI = [str(Path(sys.executable).with_name("gilgai"))]


def leaf_job(model="gr4j", **studies):
    table = {"name": model} if isinstance(model, str) else model
    return {"seed": 1, "catchments": {"leaf": dict(LEAF)}, "model": table, "studies": studies}


def write_record(path, start="2001-01-01", step="1D", **columns):
    count = len(next(iter(columns.values())))
    unit = step[-1]
    times = np.datetime64(start, unit) + np.arange(count) * int(step[:-1])
    rows = zip(times, *columns.values(), strict=True)
    lines = [",".join(["date", *columns]), *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines).replace("nan", "") + "\n")
    return {"file": str(path), "area_km2": 10} | (
        {"units": {"flow": "mm"}} if "flow" in columns else {}
    )


def write_job(folder, job):
    (folder / "job.json").write_text(json.dumps(job))
    return str(folder / "job.json")


def command(*arguments, **options):
    return subprocess.run(
        [*GILGAI, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def assert_same_results(one, other, studies):
    for study in studies:
        assert list(one[study].variables) == list(other[study].variables)
        for name, variable in one[study].variables.items():
            np.testing.assert_array_equal(variable, other[study][name], f"{study}/{name}")


def snapshot(folder):
    return {p: (p.stat().st_mtime_ns, p.read_bytes()) for p in folder.rglob("*") if p.is_file()}
