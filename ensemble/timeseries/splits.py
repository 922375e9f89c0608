"""Which parts of a record are fitted to, and which are held back."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.steps import DAY, check_held_steps
from gilgai.ensemble.timeseries.years import year_of
from gilgai.kernels.memory import Floats, Integers

Dates: TypeAlias = tuple[datetime.date, datetime.date] | None
SCHEMES = ("split_sample", "dry_to_wet", "wet_to_dry", "k_fold")
DECADE = 10  # years
_FEWEST_YEARS_BEFORE = 5  # that may be the whole of a fit


@dataclass(frozen=True)
class Span:
    """One continuous run."""

    steps: range
    scored: Any  # a flag for every step of the record
    parameters: Mapping[str, float] = field(default_factory=dict)  # of its own start

    @property
    def has_start(self) -> bool:
        return bool(self.parameters)


@dataclass(frozen=True)
class Split:
    fitting: list[Span]
    validation: list[Span] = field(default_factory=list)


def warmed_span(record: Record, steps: range, warm_up: int) -> Span:
    check_held_steps(record.name, record.timeline.count, record.timeline.step)
    step = np.arange(record.timeline.count)
    return Span(steps, (step >= steps.start + warm_up) & (step < steps.stop))


def by_periods(record: Record, period: Dates, held_out: Dates, warm_up: int) -> Split:
    """The validation period's warm-up is the steps before it, as far as the record has them."""
    fit = warmed_span(record, record.steps_in(period, "period"), warm_up)
    if held_out is None:
        return Split([fit])
    held, run = record.steps_in(held_out, "validation_period"), fit.steps
    within = warmed_span(record, held, 0).scored
    if period is not None and (fit.scored & within).any():
        raise SettingsError("this overlaps `period`; keep them apart", "validation_period")
    if run.start < held.start < run.stop <= held.stop:
        run = range(run.start, held.start)
    test = warmed_span(record, range(max(held.start - warm_up, 0), held.stop), warm_up)
    return Split([Span(run, fit.scored & ~within)], [Span(test.steps, test.scored & within)])


def _holding_out(whole: Span, held: Any) -> Split:
    """The model runs through what is held out, so that its stores stay right."""
    masks = whole.scored & ~held, whole.scored & held
    fit, test = (Span(range(whole.steps.start, int(np.flatnonzero(m)[-1]) + 1), m) for m in masks)
    return Split([fit], [test])


def folds(whole: Span, observed: Any, count: int) -> list[Split]:
    """Each holds out one of so many unbroken parts, with equally many observations."""
    seen = whole.scored & observed
    if seen.sum() < 2 * count:
        problem = f"{seen.sum()} observations are too few to make {count} parts"
        raise SettingsError(f"{problem}; use a longer period", "validation")
    part = np.maximum(np.cumsum(seen) - 1, 0) * count // seen.sum()
    return [_holding_out(whole, part == fold) for fold in range(count)]


def _gauged_years(record: Record, whole: Span, observed: Any) -> tuple[Integers, Floats]:
    """The calendar years that are wholly scored and mostly observed, and their rain."""
    years, index = np.unique(year_of(record.timeline.times), return_inverse=True)
    scored, seen = (np.bincount(index, flags) for flags in (whole.scored, whole.scored & observed))
    usable = (scored * record.timeline.step > 364 * DAY) & (seen > 0.5 * seen.max())
    if usable.sum() < 2:
        problem = f"catchment '{record.name}' has {usable.sum()} whole, observed calendar years"
        raise SettingsError(f"{problem}; give at least 2, or another scheme", "validation")
    return years[usable], np.bincount(index, np.nan_to_num(record.get("rain")))[usable]


def holding_out_wet_years(record: Record, whole: Span, observed: Any) -> Split:
    """The wetter half of the gauged years is held out, wherever they fall."""
    years, rain = _gauged_years(record, whole, observed)
    wettest = years[np.argsort(rain, kind="stable")][-(len(years) // 2) :]
    year = year_of(record.timeline.times)
    used = Span(whole.steps, whole.scored & np.isin(year, years))
    return _holding_out(used, np.isin(year, wettest))


@dataclass(frozen=True)
class Drought:
    """The driest run of calendar years."""

    first_year: int
    last_year: int
    rain_share: float  # its mean rain over that of all the gauged years
    has_years_before: bool  # whether enough gauged years come before it for a fit


def driest_run(record: Record, whole: Span, observations: Floats) -> Drought:
    """A decade, or a third of the gauged years if that is less.

    Runs are ranked by the rain that their gauged years lack in all, so one that is mostly gaps
    seldom wins. One in which the river never flows could not be scored, and comes last.
    """
    seen = whole.scored & ~np.isnan(observations)
    years, rain = _gauged_years(record, whole, seen)
    length = min(round(len(years) / 3), DECADE)
    starts = np.arange(years[0], years[-1] - length + 2)[:, None]
    runs = (years >= starts) & (years < starts + length)  # by run and year
    runs = runs[runs.any(axis=1)]
    flowing_years = year_of(record.timeline.times[seen & (observations != 0)])
    never_flows = ~(runs & np.isin(years, flowing_years)).any(axis=1)
    surplus = (runs * (rain - rain.mean())).sum(axis=1)
    driest = runs[np.lexsort([surplus, never_flows])[0]]
    first, last = years[driest][[0, -1]].tolist()
    share = rain[driest].mean() / rain.mean() if rain.any() else np.nan
    has_years_before = (years < first).sum() >= max(length, _FEWEST_YEARS_BEFORE)
    return Drought(first, last, share, bool(has_years_before))


def holding_out_drought(record: Record, whole: Span, drought: Drought) -> Split:
    """Later years are fitted only if they must be: they would show what the drought changed."""
    year = year_of(record.timeline.times)
    if drought.has_years_before:
        whole = Span(whole.steps, whole.scored & (year <= drought.last_year))
    return _holding_out(whole, (year >= drought.first_year) & (year <= drought.last_year))
