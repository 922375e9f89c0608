"""Runs of whole days, and series on them."""

from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.ensemble.timeseries.years import Year
from gilgai.kernels.memory import Floats


def shared_days(timelines: Sequence[Timeline]) -> Timeline:
    """The first one's days, on the dates that all have. There may be none."""
    spans = [days.at(np.array([0, days.count])) for days in timelines]
    firsts, stops = timelines[0].index(np.array(spans).astype("datetime64[D]")).T
    return part_of(timelines[0], firsts.max(), stops.min())


def part_of(days: Timeline, first: int, stop: int) -> Timeline:
    return Timeline(days.at(first), DAY, max(int(stop - first), 0))


def days_of(timeline: Timeline, year: Year) -> Timeline:
    return Timeline(timeline.at(year.steps.start), DAY, len(year.steps) * timeline.step // DAY)


def in_steps(days: Timeline, step: int) -> Timeline:
    return Timeline(days.start, step, days.count * DAY // step)


def days_in_months(start: np.datetime64, months: int) -> int:
    """The length of so many months from the first of the `start`'s."""
    edges = start.astype("datetime64[M]") + np.array([0, months])
    return int(np.ptp(edges.astype("datetime64[D]").astype(np.int64)))


def days_in_years(start: np.datetime64, years: int) -> int:
    return days_in_months(start, 12 * years)


def on_days(values: Floats, days: Timeline, wanted: Timeline) -> Floats:
    """A daily series, on dates that lie within its `days`."""
    return values[days.index(wanted.start.astype("datetime64[D]")) :][: wanted.count]
