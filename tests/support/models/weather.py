"""A cold station's weather, and models with steps in front of them."""

import numpy as np
import pandas as pd

from gilgai import ensemble

PLACE = {"latitude": 46.5, "elevation": 600}
SIMPLE = {"evaporation": "oudin", "snow": "degree_day"}
FULL = {"evaporation": "penman_monteith", "interception": "rutter", "snow": "energy_budget"}
BANDS = {
    "valley": {"elevation": 400, "area_fraction": 0.3},
    "ridge": {"elevation": 1500, "slope": 25, "aspect": 130},
}


def station(days, seed=0, start="2001-01-01"):
    """Every daily column, with snow in winter."""
    rng, times = np.random.default_rng(seed), pd.date_range(start, periods=days, name="time")
    summer = -np.cos(2 * np.pi * (times.day_of_year.values - 5) / 365)
    mean, half = 6 + 12 * summer + rng.normal(0, 4, days), rng.uniform(1, 8, days)
    columns = {
        "rain": (rng.random(days) < 0.5) * rng.gamma(0.7, 10, days),
        "tmin": mean - half,
        "tmax": mean + half,
        "relative_humidity": rng.uniform(35, 98, days),
        "wind": rng.uniform(0, 7, days),
        "solar_radiation": (215 + 135 * summer) * rng.uniform(0.15, 1, days),
    }
    return pd.DataFrame(columns, times)


def frame(count, step="1D", start="2001-01-01", **columns):
    """Columns on a time axis. A number is steady."""
    return pd.DataFrame({"rain": 0.0, **columns}, pd.date_range(start, periods=count, freq=step))


def run(weather, forcing, keep, parameters=None, model="gr4j", place=PLACE, **keys):
    """A run that must finish and close its balance. One member is squeezed."""
    table = ({"name": model} if isinstance(model, str) else model) | {"weather": weather, **keys}
    result = ensemble.simulate(table, forcing, parameters, keep=keep, **place)
    assert (result["status"] == 1).all()
    assert abs(result["balance_error"]).max() < 1e-8
    return result.squeeze("member") if result.sizes["member"] == 1 else result
