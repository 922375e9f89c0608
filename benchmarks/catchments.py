"""`gilgai run` fitting GR4J to 500 catchments (or $CATCHMENTS) of 30 years, with two workers"""

import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import command, leaf_record, row
from gilgai import ensemble

LEAF_YEARS = 30


def write_catchments(folder: Path, count: int, years: int = 30) -> None:
    """Each has Leaf's years shuffled and scaled, its own GR4J, noise, a gap and its own dates."""
    leaf, random = leaf_record(), np.random.default_rng(1)
    lines = ["name,file,area_km2,wetness"]
    for number in range(count):
        first = 1970 + number % 11
        days = np.arange(f"{first}-01-01", f"{first + years}-01-01", dtype="datetime64[D]")
        starts = (365.25 * random.integers(0, LEAF_YEARS, years + 1)).astype(int)
        taken = (starts[:, None] + np.arange(365)).ravel()[: len(days)]
        wetness = random.uniform(0.7, 1.4)
        weather = {"rain": wetness * leaf.get("rain")[taken], "pet": leaf.get("pet")[taken]}
        table = pd.DataFrame(weather, pd.Index(days, name="time")).round(2)
        truth = {
            "production_capacity": 300 * wetness * random.lognormal(0, 0.4),
            "exchange_coefficient": random.uniform(-2, 1),
            "routing_capacity": 70 * random.lognormal(0, 0.5),
            "time_base": random.uniform(1, 4),
        }
        runoff = ensemble.simulate("gr4j", table.to_xarray(), truth)["runoff"].values.ravel()
        flow = runoff * random.lognormal(0, 0.2, len(days))
        flow[(gap := random.integers(len(days))) : gap + 200] = np.nan
        table.assign(flow=flow.round(4)).to_csv(folder / f"{number}.csv")
        lines.append(f"c{number},{number}.csv,{random.uniform(20, 2000):.0f},{wetness:.3f}")
    (folder / "catchments.csv").write_text("\n".join(lines) + "\n")


def main() -> None:
    count = int(os.environ.get("CATCHMENTS", 500))
    job = {
        "seed": 1,
        "catchments": {"all": {"table": "catchments.csv", "units": {"flow": "mm"}}},
        "model": {"name": "gr4j"},
        "studies": {"fit": {"kind": "calibrate", "warm_up_days": 365}},
    }
    with tempfile.TemporaryDirectory() as name:
        folder, store = Path(name), Path(name, "out.zarr")
        write_catchments(folder, count)
        (folder / "job.json").write_text(json.dumps(job))
        seconds, peak = command("run", folder / "job.json", "--out", store, "--workers", 2)
        row(f"run, {count} catchments", f"{seconds:.0f} s; {peak:.0f} MB")
        seconds, peak = command("report", store)
        size = (folder / "out.html").stat().st_size / 1e6
        row("report", f"{seconds:.0f} s; {peak:.0f} MB; a page of {size:.1f} MB")
        command("export", store, "--summary", "--out", folder / "summary.csv")
        scores = pd.read_csv(folder / "summary.csv")["fit.kge"]
        row("KGE", f"least {scores.min():.3f}, median {scores.median():.3f}, of {scores.count()}")
