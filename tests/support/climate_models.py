"""Made-up runs of a climate model, saved as CMIP saves them."""

import numpy as np
import xarray as xr

PERIODS = {"baseline": [1991, 2000], "horizons": [2041, 2050]}


def days_of(first, last, calendar="noleap"):
    span = f"{first}-01-01", f"{last + 1}-01-01"
    return xr.date_range(*span, calendar=calendar, use_cftime=True, inclusive="left")


def model_run(times, model="A", pathway="historical", **series):
    """From mm/day and °C."""
    variables = {}
    for name, values in series.items():
        values = np.broadcast_to(values, len(times))
        if name.startswith("tas"):
            variables[name] = "time", values + 273.15, {"units": "K"}
        else:
            variables[name] = "time", values / 86400, {"units": "kg m-2 s-1"}
    attributes = {"source_id": model, "experiment_id": pathway}
    return xr.Dataset(variables, {"time": times, "lat": -35.0, "lon": 149.0}, attributes)


def showers(count, seed=0):
    """With drizzle on every day that is not wet."""
    random = np.random.default_rng(seed)
    return np.where(random.random(count) < 0.5, random.gamma(0.8, 8, count), 0) + 0.05
