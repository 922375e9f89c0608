"""seconds to read rain, evaporation and flow, against pandas, which checks nothing"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import best_seconds, row
from gilgai.storage import read_record

WRITERS = {
    "CSV": pd.DataFrame.to_csv,
    "CSV, European": partial(
        pd.DataFrame.to_csv, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
    "Parquet": pd.DataFrame.to_parquet,
    "netCDF": lambda frame, path: frame.to_xarray().to_netcdf(path),
}


def main() -> None:
    for step, per_year, years in (("D", 365.25, 30), ("h", 8766, 10)):
        times = pd.date_range("1700", periods=int(10 * years * per_year), freq=step, name="date")
        values = np.random.default_rng(1).exponential(size=(len(times), 3)).round(3)
        frame = pd.DataFrame(values, times, ["rain", "pet", "flow"])
        for kind, write in WRITERS.items():
            with tempfile.TemporaryDirectory() as folder:
                short, long = Path(folder, "short"), Path(folder, "long")
                write(frame[: len(frame) // 10], short)
                write(frame, long)
                work = {"short": partial(read_record, short), "long": partial(read_record, long)}
                if kind == "CSV":
                    work["peer"] = partial(pd.read_csv, long, parse_dates=["date"])
                seconds = best_seconds(work, 3)
            ratios = f"{seconds['long'] / seconds['short']:.1f} times {years} years"
            if "peer" in seconds:
                ratios += f", {seconds['long'] / seconds['peer']:.1f} times pandas"
            row(f"{10 * years} years, {step}, {kind}", f"{seconds['long']:.2f} s, {ratios}")
