"""The recorded rain that generated rain carries on from, and what a generator remembers of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gilgai.ensemble.generators.history import History
from gilgai.ensemble.timeseries.years import month_starts, year_of, year_start
from gilgai.kernels.memory import Floats
from gilgai.kernels.rainfall.nesting import LANE, MONTH

_REMEMBERED_YEARS = 30
_MOST_ANOMALY = 3.0  # standard deviations; a total may lie outside the fitted distribution


@dataclass(frozen=True)
class SiteRain:
    """One site's rain in mm, up to the day on which generated rain takes over."""

    days: Floats  # of the water year so far
    last_day: float
    last_month: float  # the total of the last whole calendar month
    past_years: Floats  # totals of the water years before this one, in order; NaN if not known

    @classmethod
    def before(cls, day: np.datetime64, history: History) -> Self | None:
        """None if the record does not cover the months that lead up to the day."""
        year = int(year_of(day, history.first_month))
        month = day.astype("datetime64[M]")
        edges = [year_start(year, history.first_month), month - 1, month, day]
        places = (np.array(edges, "datetime64[D]") - history.first_day).astype(int)
        if places.min() < 0 or places.max() > len(history.rain):
            return None
        opening, month_before, this_month, stop = places
        totals = dict(zip(history.years, history.annual_totals, strict=True))
        past_years = [totals.get(n, np.nan) for n in range(year - _REMEMBERED_YEARS, year)]
        rain = history.amounts
        last_month = rain[month_before:this_month].sum()
        return cls(rain[opening:stop], rain[stop - 1], last_month, np.array(past_years))

    def month_totals(self, starts: np.ndarray) -> Floats:
        """So far, of the twelve months that have these `starts`."""
        running = np.r_[0, np.cumsum(self.days)]
        return np.diff(running[np.minimum(starts, len(self.days))])

    def month_anomaly(self, level: Floats) -> float:
        """The last whole month's, given its row of the levels that `nest_months` takes."""
        if not level[MONTH.scale] > 0:
            return 0.0
        departure = np.sqrt(self.last_month / level[MONTH.scale]) - level[MONTH.pilot_mean]
        spread = level[MONTH.dry_spread if departure < 0 else MONTH.wet_spread]
        return float(np.clip(departure / max(spread, 1e-9), -_MOST_ANOMALY, _MOST_ANOMALY))

    def year_memory(self, parameters: Floats) -> Floats:
        """What the past years add to this one's anomaly, in lanes with these `LANE` parameters.

        It undoes `nest_year`, to find the innovation that would have given each recorded total.
        """
        mean, spread, shape, fresh, kept, decay = parameters[: LANE.storms]
        memory = np.zeros_like(mean)
        for total in self.past_years:
            if np.isnan(total):
                memory = decay * memory
                continue
            excess = np.divide(total - mean, spread, out=np.zeros_like(mean), where=spread != 0)
            anomaly = np.log1p(np.maximum(excess, 1e-9 - 1)) / shape + shape / 2
            innovation = (np.clip(anomaly, -_MOST_ANOMALY, _MOST_ANOMALY) - memory) / fresh
            memory = decay * memory + kept * innovation
        return memory


@dataclass(frozen=True)
class RecentRain:
    """At each of the sites that are generated together. Nothing is known of one that is None."""

    year: int  # the water year in which generated rain takes over
    days_gone: int  # of that year
    months_gone: int  # whole ones
    sites: Sequence[SiteRain | None]

    @classmethod
    def before(cls, day: np.datetime64, histories: Sequence[History]) -> Self:
        first_month = histories[0].first_month
        year = int(year_of(day, first_month))
        days_gone = int((day - year_start(year, first_month)).astype(int))
        months_gone = int(np.searchsorted(month_starts(year, first_month), days_gone, "right")) - 1
        return cls(year, days_gone, months_gone, [SiteRain.before(day, h) for h in histories])

    @property
    def known(self) -> list[tuple[int, SiteRain]]:
        """The sites that have a record, each with its place."""
        return [(place, site) for place, site in enumerate(self.sites) if site]
