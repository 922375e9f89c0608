"""Which parts of a record are fitted to, and which are held back."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.steps import DAY, check_held_steps

Dates: TypeAlias = tuple[datetime.date, datetime.date] | None
SCHEMES = ("split_sample", "dry_to_wet", "wet_to_dry", "k_fold")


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


def by_wetness(record: Record, whole: Span, observed: Any, fit_dry: bool) -> Split:
    """Calendar years that are wholly scored and mostly observed, halved by their rain."""
    _, year = np.unique(record.timeline.times.astype("datetime64[Y]"), return_inverse=True)
    scored, seen = (np.bincount(year, flags) for flags in (whole.scored, whole.scored & observed))
    usable = np.flatnonzero((scored * record.timeline.step > 364 * DAY) & (seen > 0.5 * seen.max()))
    if len(usable) < 2:
        problem = f"catchment '{record.name}' has {len(usable)} whole, observed calendar years"
        raise SettingsError(f"{problem}; give at least 2, or another scheme", "validation")
    rain = np.bincount(year, np.nan_to_num(record.get("rain")))[usable]
    ranked = usable[np.argsort(rain if fit_dry else -rain, kind="stable")]
    used = Span(whole.steps, whole.scored & np.isin(year, usable))
    return _holding_out(used, np.isin(year, ranked[-(len(usable) // 2) :]))
