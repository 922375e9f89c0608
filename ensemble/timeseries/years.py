"""Water years: proleptic Gregorian, without an upper limit, and numbered by when they start."""

import calendar
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.ensemble.timeseries.record import Record, Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.memory import Floats, Integers

FIRST_YEAR = 2001  # of synthetic weather


@dataclass(frozen=True)
class Year:
    number: int
    steps: range  # within the timeline
    steps_if_whole: int
    skipped: int = 0  # of those, before the timeline starts

    @property
    def is_whole(self) -> bool:
        return len(self.steps) == self.steps_if_whole


def year_start(year: Any, first_month: int = 1) -> Any:
    months = (np.asarray(year) - 1970) * 12 + first_month - 1
    return months.astype("datetime64[M]").astype("datetime64[D]")


def year_of(time: Any, first_month: int = 1) -> Any:
    return (np.asarray(time, "datetime64[M]").astype(np.int64) - first_month + 1) // 12 + 1970


def month_of(time: Any) -> Any:
    """From 0 for January."""
    return np.asarray(time, "datetime64[M]").astype(np.int64) % 12


def month_order(first_month: int) -> Integers:
    """The months of a water year in turn, from 0 for January."""
    return (np.arange(12) + first_month - 1) % 12


def month_starts(year: int, first_month: int = 1) -> Integers:
    """The day of the year, from zero, on which each month starts, and then the year's length."""
    return _month_starts(calendar.isleap(year + (first_month > 2)), first_month)


@functools.cache
def _month_starts(is_leap: bool, first_month: int) -> Integers:
    lengths = np.array([31, 28 + is_leap, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    return np.cumsum([0, *lengths[month_order(first_month)]], dtype=np.int64)


def _year_edges(timeline: Timeline, first_month: int) -> tuple[int, Integers]:
    """The first year, and the step at which each starts and the last ends."""
    first, last = year_of(timeline.at(np.array([0, timeline.count - 1])), first_month).tolist()
    return first, timeline.index(year_start(np.arange(first, last + 2), first_month))


def count_whole_years(timeline: Timeline, first_month: int = 1) -> int:
    _, edges = _year_edges(timeline, first_month)
    return int(((edges[:-1] >= 0) & (edges[1:] <= timeline.count)).sum())


def years_in(timeline: Timeline, first_month: int = 1) -> list[Year]:
    first, edges = _year_edges(timeline, first_month)
    return [
        Year(number, range(max(start, 0), min(stop, timeline.count)), stop - start, max(-start, 0))
        for number, (start, stop) in enumerate(itertools.pairwise(edges.tolist()), first)
    ]


def whole_years(count: int, first_month: int = 1, first_year: int = FIRST_YEAR) -> Timeline:
    start, stop = year_start([first_year, first_year + count], first_month)
    return Timeline(start.astype("datetime64[s]"), DAY, int((stop - start).astype(int)))


def monthly_means(months: np.ndarray, values: Floats) -> Floats:
    """Of the values that are known; NaN for a month with none."""
    counts = np.bincount(months, ~np.isnan(values), minlength=12)
    return np.bincount(months, np.nan_to_num(values), 12) / np.where(counts, counts, np.nan)


def driest_month(records: Sequence[Record], wanted_years: int) -> int:
    """The month, from 1, with the least share of the daily records' rain, or else of their flow.

    A month is passed over if starting there would lose a whole year that a record cannot spare,
    because it has no more than `wanted_years`.
    """
    shares = np.zeros(12)
    for record in records:
        if "rain" in record.series or "flow" in record.series:
            name = "rain" if "rain" in record.series else "flow"
            means = monthly_means(month_of(record.timeline.times), record.get(name))
            shares += means / (np.nansum(means) or 1)
    whole_years_kept = np.zeros(12)
    for record in records:
        days = record.timeline
        first, stop = days.at(np.array([0, days.count])).astype("datetime64[D]")
        # Whole months of the record, counted from January 1970.
        before, closing = np.array([first - 1, stop]).astype("datetime64[M]").astype(int)
        starts = before + 1 + (np.arange(12) - before - 1) % 12
        whole_years_kept += np.clip((closing - starts) // 12, 0, wanted_years)
    return int(np.lexsort([shares, -whole_years_kept])[0]) + 1
