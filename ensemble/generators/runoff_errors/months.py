"""Daily flows, summed up by calendar month."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gilgai.ensemble.core.lanes import pad
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.memory import Floats, Integers, padded
from gilgai.kernels.monthly_flow import summarise_months


@functools.lru_cache(maxsize=2048)  # each of a study's tasks runs through the same years
def _calendar(first_day: int, count: int) -> tuple[Integers, Integers, Floats]:
    """The `starts` and `numbers` of the months in so many days, and their lengths as a column."""
    first = np.datetime64(first_day, "D")
    opening, closing = np.array([first, first + count - 1]).astype("datetime64[M]")
    months = np.arange(opening, closing + 2)
    starts = np.clip((months.astype("datetime64[D]") - first).astype(np.int64), 0, count)
    return starts, months[:-1].astype(np.int64), np.diff(starts)[:, None].astype(float)


@dataclass(frozen=True)
class MonthlyFlows:
    """The first and the last may be part months. Flows are in ML/day, as (months, lanes)."""

    starts: Integers  # the first day of each, and then the number of days
    numbers: Integers  # from 0 for January 1970
    means: Floats
    mean_squares: Floats
    peaks: Floats

    @classmethod
    def of(cls, days: Timeline, flow: Floats, trickle: float = 0.0) -> Self:
        """From `flow` (days, lanes), with `trickle` added to each day."""
        starts, numbers, lengths = _calendar(days.seconds // DAY, days.count)
        lanes = flow.shape[1]
        summary = np.empty((3, len(numbers), padded(lanes)))
        summarise_months(starts, trickle, pad(flow, padded(lanes)), summary)
        totals, squares, peaks = summary[..., :lanes]
        return cls(starts, numbers, totals / lengths, squares / lengths, peaks)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """From those that follow each other."""
        starts = np.cumsum(np.concatenate([[0], *(part.lengths for part in parts)]))
        fields = ("numbers", "means", "mean_squares", "peaks")
        return cls(starts, *(np.concatenate([getattr(p, f) for p in parts]) for f in fields))

    def of_lanes(self, chosen: np.ndarray) -> Self:
        flows = ("means", "mean_squares", "peaks")
        return replace(self, **{name: getattr(self, name)[:, chosen] for name in flows})

    @property
    def lengths(self) -> Integers:
        return np.diff(self.starts)

    def totals(self, daily: np.ndarray) -> Floats:
        """Of another series on the same days."""
        return np.add.reduceat(daily.astype(float), self.starts[:-1])

    def mean(self, monthly: Floats) -> float:
        """Over all days and lanes, of flows (months, lanes)."""
        return float(np.average(monthly.mean(axis=1), weights=self.lengths))
