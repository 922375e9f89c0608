"""Synthetic weather, random members and comparisons for the tests of models."""

import numpy as np

from gilgai.ensemble.running.design import Design
from gilgai.ensemble.timeseries.record import Record, Timeline
from gilgai.ensemble.timeseries.steps import DAY

# The chance of rain, the mean wet day and the mean potential evaporation.
CLIMATES = {"wet": (0.55, 14.0, 2.0), "arid": (0.06, 14.0, 7.0)}


def weather(climate, days, seed=0):
    chance, depth, demand = CLIMATES[climate]
    rng = np.random.default_rng(seed)
    rain = (rng.random(days) < chance) * rng.gamma(0.6, depth / 0.6, days)
    season = 1 + 0.6 * np.cos(2 * np.pi * np.arange(days) / 365.25)
    return {"rain": rain, "pet": demand * season * rng.uniform(0.5, 1.5, days)}


def record(series, start="2001-01-01"):
    timeline = Timeline(np.datetime64(start, "s"), DAY, len(series["rain"]))
    return Record("test", timeline, series)


def members(model, count, seed=0):
    """Parameter values from all over the model's search bounds."""
    design = Design(model, {}, search=True)
    return design.at(np.random.default_rng(seed).random((len(design.varied), count)))


def worst(actual, expected):
    """The greatest absolute difference; NaN, which passes no limit, if either has a gap."""
    return np.abs(np.asarray(actual) - np.asarray(expected)).max()
