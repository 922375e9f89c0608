"""CPU seconds to export 6,400 members, over those for 640, and the peak memory of each"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.measuring import LEAF, row
from gilgai import jobs, storage
from gilgai.storage.exports.export import write_table

MEMBERS = (640, 6400)
# What is exported, the days that it covers, and the formats. A sheet holds a million rows.
CASES = {
    "scores": ("nse", None, ["csv", "xlsx", "parquet", "nc"]),
    "60 days of runoff": ("runoff", ["1960-01-01", "1960-02-29"], ["xlsx"]),
    "3 years of daily runoff": ("runoff", [1960, 1962], ["csv"]),
    "31 years of daily runoff": ("runoff", None, ["parquet", "nc"]),
}


def _sweep(store: Path, members: int, variable: str, period: list | None) -> None:
    study = {"kind": "sweep", "members": members, "keep": [variable]}
    if period:
        study["period"] = period
    job = {"seed": 1, "catchments": {"leaf": LEAF}, "model": {"name": "gr4j"}}
    jobs.run(job | {"studies": {"sweep": study}}, store)


def _export(store: Path, variable: str, file: Path) -> tuple[float, float]:
    """CPU seconds, and the process's peak MB."""
    table = storage.open_results(store)["sweep"].to_dataset()[[variable]]
    write_table(table.isel(member=slice(1)), file)  # loads the format's library
    began = time.process_time()
    write_table(table, file)
    seconds = time.process_time() - began
    file.unlink()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    # A new process for each run and export, so that its peak memory is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for label, (variable, period, endings) in CASES.items():
            with tempfile.TemporaryDirectory() as folder:
                stores = [Path(folder, f"{members}.zarr") for members in MEMBERS]
                for store, members in zip(stores, MEMBERS, strict=True):
                    pool.submit(_sweep, store, members, variable, period).result()
                for ending in endings:
                    file = Path(folder, f"out.{ending}")
                    (few, few_mb), (many, many_mb) = (
                        pool.submit(_export, store, variable, file).result() for store in stores
                    )
                    ratio = f"{many:.2f} s, {many / few:.1f} times"
                    row(f"{label}, {ending}", f"{ratio}; {few_mb:.0f} and {many_mb:.0f} MB")
