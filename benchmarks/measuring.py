"""Timing, memory, and the record that benchmarks share."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import psutil

from gilgai.ensemble.timeseries.record import Record
from gilgai.jobs.spec.files import Beside
from gilgai.jobs.spec.job_file import Catchment
from gilgai.jobs.spec.records import read_catchment, to_record

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
LEAF = {"file": str(EXAMPLES / "leaf.csv"), "area_km2": 1949, "units": {"flow": "mm"}}
GILGAI = str(Path(sys.executable).with_name("gilgai"))


def read_record(catchment: Mapping[str, Any], name: str = "example") -> Record:
    data = read_catchment(name, Catchment.parse(catchment), Beside(Path()))
    return to_record(data.attrs, data.variables)


def leaf_record() -> Record:
    return read_record(LEAF)


def hourly_record() -> Record:
    return read_record({"file": str(EXAMPLES / "schwingbach.csv")})


def best_seconds(contenders: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, float]:
    """Each one's best CPU time. They take turns, so that a noisy spell hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            began = time.process_time()
            work()
            times[name].append(time.process_time() - began)
    return {name: min(seconds[1:]) for name, seconds in times.items()}  # the first compiles


def command(*arguments: Any, poll_seconds: float = 1) -> tuple[float, float]:
    """Run `gilgai`. Gives its wall seconds, and the peak resident MB of its largest process."""
    began, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen([GILGAI, *map(str, arguments)], stdout=log, stderr=log)
        while process.returncode is None:
            with contextlib.suppress(psutil.Error):
                driver = psutil.Process(process.pid)
                peak = max(peak, *(p.memory_info().rss for p in [driver, *driver.children(True)]))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(poll_seconds)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode())
    return time.perf_counter() - began, peak / 1e6


def run_job(job: Mapping[str, Any], *flags: Any) -> tuple[float, float]:
    """As `command`, for a job that goes into a new store. The catchment is Leaf's by default."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "job.json")
        file.write_text(json.dumps({"seed": 1, "catchments": {"leaf": LEAF}, **job}))
        return command("run", file, "--out", Path(folder, "out"), *flags)


def row(label: str, figures: str) -> None:
    print(f"  {label:<44}{figures}", flush=True)
