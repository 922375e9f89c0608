"""Generated 10-year floods beside those that the gauge's annual maxima give."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import mstats

from benchmarks.hindcast_jobs import Period, halves, run_calibrated
from benchmarks.hindcast_scores import (
    Comparison,
    Outcome,
    gather,
    grouped,
    heading,
    line,
    score,
    show_refusals,
)
from benchmarks.rivers import River

RETURN_PERIOD, DURATIONS, YEARS = 10, (1, 3), 50
LEAST_DAYS = 347  # gauged in a water year, which is 95% of them
LEAST_YEARS = 10
M3S_PER_ML_DAY = 1 / 86.4


def gauged_flood(flow: pd.Series, days: int) -> float:
    """In mm a day, between the ranked maxima at Cunnane's positions. No distribution is fitted."""
    first_month = flow.groupby(flow.index.month).mean().idxmin()
    water_year = flow.index.year - (flow.index.month < first_month)
    is_well_gauged = flow.groupby(water_year).count() >= LEAST_DAYS
    maxima = flow.rolling(days).mean().groupby(water_year).max()[is_well_gauged]
    if len(maxima) < LEAST_YEARS:
        raise ValueError(f"the gauge has only {len(maxima)} well-gauged years to judge a flood by")
    return float(mstats.mquantiles(maxima, 1 - 1 / RETURN_PERIOD, alphap=0.4, betap=0.4)[0])


def _compare(
    river: River, fitted: Period | None = None, judged: Period | None = None
) -> Iterator[Comparison]:
    flow = river.record()["flow"].to_series()
    if judged:
        flow = flow.loc[judged[0] : judged[1]]
    study = {
        "kind": "floods",
        "years": YEARS,
        "durations": DURATIONS,
        "return_periods": [RETURN_PERIOD],
    }
    floods = run_calibrated(river, fitted, study, "flood_frequency")["flood_frequency"]
    for days in DURATIONS:
        generated = floods.sel(duration=days).item() / M3S_PER_ML_DAY / river.area_km2
        yield Comparison(
            river.name, river.group, f"{days}-day", generated, gauged_flood(flow, days)
        )


def _compare_halves(river: River) -> Iterator[Comparison]:
    for fitted, judged in halves(river):
        yield from _compare(river, fitted, judged)


def _show(title: str, outcome: Outcome, targeted: str = "") -> None:
    heading(f"{title}: the {RETURN_PERIOD}-year flood over the gauge's")
    for name, cases in grouped(outcome.comparisons, "river").items():
        line(name, "   ".join(f"{each.case} {each.ratio:.2f}" for each in cases))
    show_refusals(outcome.refusals)
    for group, in_group in grouped(outcome.comparisons, "group").items():
        heading(f"{title}, {group}")
        for duration, cases in grouped(in_group, "case").items():
            scores = score(cases)
            median, error = scores.median_ratio, scores.log_error
            targets = ("0.92-1.08", "under 0.16") if duration == targeted else ("", "")
            ratios = f"{median:.2f}, from {scores.least_ratio:.2f} to {scores.greatest_ratio:.2f}"
            line(f"{duration}, median ratio", ratios, targets[0], bool(np.abs(median - 1) <= 0.08))
            line(f"{duration}, mean absolute log error", f"{error:.3f}", targets[1], error < 0.16)


def whole_records(rivers: list[River]) -> None:
    _show("Floods", gather(_compare, rivers), targeted="1-day")


def split_halves(rivers: list[River]) -> None:
    _show("Floods of held-out halves", gather(_compare_halves, rivers))
