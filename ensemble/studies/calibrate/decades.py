"""A fit's bias through time. A fit that is right on the whole may be far out for a decade."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Layout, Variable
from gilgai.ensemble.studies.recorded import BY_SITE
from gilgai.ensemble.timeseries.splits import DECADE
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR
from gilgai.ensemble.timeseries.years import year_of
from gilgai.kernels.memory import Floats, Integers

_WELL_GAUGED = 2 / 3  # of the readings of the run that has the most
_HARDLY_ANY = 0.1  # of the mean flow

LAYOUT: Layout = {
    "worst_decade_first_year": Variable(BY_SITE, "1", "first calendar year of the worst decade"),
    "worst_decade_last_year": Variable(BY_SITE, "1", "last calendar year of the worst decade"),
    "worst_decade_bias": Variable(BY_SITE, "1", "the best member's bias in its worst decade"),
    "worst_decade_runoff": Variable(BY_SITE, "mm/year", "its mean runoff in that decade"),
    "worst_decade_flow": Variable(BY_SITE, "mm/year", "mean observed flow in that decade"),
    "mean_scored_flow": Variable(BY_SITE, "mm/year", "mean observed flow of all scored steps"),
}


def error_size(runoff: Any, flow: Any, mean_flow: float) -> Any:
    """The size of the bias, but modest where a trickle is set against no flow at all."""
    return abs(runoff - flow) / np.maximum(flow, _HARDLY_ANY * mean_flow)


def years_text(first: float, last: float) -> str:
    return f"{first:.0f}" if first == last else f"{first:.0f}-{last:.0f}"


@dataclass(frozen=True)
class Decades:
    """Every run of so many calendar years. Depths are in mm a year, and NaN if poorly gauged."""

    length: int  # ten years, or half of a record that has under twenty
    first_years: Integers
    runoff: Floats
    flow: Floats
    mean_flow: float

    @property
    def bias(self) -> Floats:
        return self.runoff / np.where(self.flow > 0, self.flow, np.nan) - 1

    @property
    def worst(self) -> int:
        return int(np.nanargmax(error_size(self.runoff, self.flow, self.mean_flow)))

    def figures(self) -> dict[str, float]:
        """By their names in `LAYOUT`."""
        worst = self.worst
        return {
            "worst_decade_first_year": self.first_years[worst],
            "worst_decade_last_year": self.first_years[worst] + self.length - 1,
            "worst_decade_bias": self.bias[worst],
            "worst_decade_runoff": self.runoff[worst],
            "worst_decade_flow": self.flow[worst],
            "mean_scored_flow": self.mean_flow,
        }


def decades_of(times: Any, runoff: Floats, flow: Floats, scored: Any) -> Decades | None:
    """Over the scored steps that have both series. None without flow, or without two years."""
    known = scored & np.isfinite(runoff + flow)
    if known.sum() < 2 or flow[known].sum() <= 0:
        return None
    step = (times[1] - times[0]) / np.timedelta64(1, "s")
    steps_per_year = DAYS_PER_YEAR * DAY / step
    years = year_of(times[known])
    index = years - years[0]
    readings = np.bincount(index)
    gauged_years = int((readings > readings.max() / 2).sum())
    if gauged_years < 2 or np.ptp(np.flatnonzero(known)) < 1.5 * steps_per_year:
        return None
    run = np.ones(min(gauged_years // 2, DECADE))
    counts = np.convolve(readings, run, "valid")
    counts[counts < _WELL_GAUGED * counts.max()] = np.nan
    simulated, observed = (
        np.convolve(np.bincount(index, series[known]), run, "valid") / counts * steps_per_year
        for series in (runoff, flow)
    )
    first_years = years[0] + np.arange(len(counts))
    return Decades(len(run), first_years, simulated, observed, flow[known].mean() * steps_per_year)
