"""Small records and jobs, and ways to run and compare them."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
LEAF = {"file": str(EXAMPLES / "leaf.csv"), "area_km2": 1949, "units": {"flow": "mm"}}
UNGAUGED = {"file": LEAF["file"], "area_km2": 1949, "columns": {"flow": ""}}
# GR4J at its typical values. A dam on a gauged river must be given parameters.
TYPICAL = {"name": "gr4j", "parameters": {"production_capacity": 350}}
GILGAI = [str(Path(sys.executable).with_name("gilgai"))]


def leaf_job(model="gr4j", **studies):
    table = {"name": model} if isinstance(model, str) else model
    return {"seed": 1, "catchments": {"leaf": dict(LEAF)}, "model": table, "studies": studies}


def mixed_job(members_per_task):
    size, years = {"members_per_task": members_per_task}, {"period": [1960, 1962]}
    job = leaf_job(
        fit={"kind": "calibrate", "max_generations": 5, **years},
        sweep={"kind": "sweep", "members": 103, "keep": ["runoff"], **years, **size},
        cube={"kind": "sweep", "members": 50, "sampler": "latin_hypercube", **years, **size},
        rain={"kind": "rainfall", "replicates": 20, **size},
        dam={"kind": "yield", "parameters_from": "fit", "replicates": 20, "years": 20, **size}
        | {"capacities_ml": [2e5, 5e5], "reliabilities": [0.9]},
    )
    job["catchments"]["twin"] = job["catchments"]["leaf"]
    return job


def write_record(path, start="2001-01-01", step="1D", **columns):
    count = len(next(iter(columns.values())))
    unit = step[-1]
    times = np.datetime64(start, unit) + np.arange(count) * np.timedelta64(int(step[:-1]), unit)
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


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
