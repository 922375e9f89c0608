"""Generated 10-year floods beside those that the gauge's annual maxima give."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import Period, halves, run_calibrated
from benchmarks.hindcasts.scores import (
    Comparison,
    Outcome,
    gather,
    grouped,
    heading,
    line,
    score,
    show_refusals,
)

RETURN_PERIOD, DURATIONS, YEARS = 10, (1, 3), 50
LEAST_DAYS = 347  # gauged in a water year, which is 95% of them
LEAST_YEARS = 10
M3S_PER_ML_DAY = 1 / 86.4


def annual_maxima(flow: pd.Series, days: int) -> np.ndarray:
    """Of the well-gauged years, which start in the month of least flow."""
    first_month = flow.groupby(flow.index.month).mean().idxmin()
    water_year = flow.index.year - (flow.index.month < first_month)
    is_well_gauged = flow.groupby(water_year).count() >= LEAST_DAYS
    maxima = flow.rolling(days).mean().groupby(water_year).max()[is_well_gauged]
    if len(maxima) < LEAST_YEARS:
        raise ValueError(f"the gauge has only {len(maxima)} well-gauged years to judge a flood by")
    return maxima.to_numpy()


def ranked_flood(maxima: np.ndarray) -> float:
    """Between the ranked maxima, at Cunnane's positions. No distribution is fitted."""
    return float(stats.mstats.mquantiles(maxima, 1 - 1 / RETURN_PERIOD, alphap=0.4, betap=0.4)[0])


def fitted_flood(maxima: np.ndarray) -> float:
    """From a GEV by L-moments, with the approximation of Hosking, Wallis and Wood (1985).

    On a dry river this can be half of the ranked flood, which shows how little the gauge can tell.
    """
    mean, l_scale, l_skewness = stats.lmoment(maxima, [1, 2, 3])
    c = 2 / (3 + l_skewness) - np.log(2) / np.log(3)
    k = 7.8590 * c + 2.9554 * c**2
    gamma, reduced = special.gamma(1 + k), -np.log(1 - 1 / RETURN_PERIOD)
    return float(mean + l_scale * (gamma - reduced**k) / (gamma * (1 - 2**-k)))


CASES = {"1-day": (1, ranked_flood), "1-day by GEV": (1, fitted_flood), "3-day": (3, ranked_flood)}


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
    for case, (days, estimate) in CASES.items():
        generated = floods.sel(duration=days).item() / M3S_PER_ML_DAY / river.area_km2
        gauged = estimate(annual_maxima(flow, days))
        yield Comparison(river.name, river.group, case, generated, gauged)


def _compare_halves(river: River) -> Iterator[Comparison]:
    for fitted, judged in halves(river):
        yield from _compare(river, fitted, judged)


def _show(title: str, outcome: Outcome, targeted: tuple[str, ...] = ()) -> None:
    heading(f"{title}: the {RETURN_PERIOD}-year flood over the gauge's")
    for name, cases in grouped(outcome.comparisons, "river").items():
        line(name, "   ".join(f"{each.case} {each.ratio:.2f}" for each in cases))
    show_refusals(outcome.refusals)
    for group, in_group in grouped(outcome.comparisons, "group").items():
        heading(f"{title}, {group}")
        for duration, cases in grouped(in_group, "case").items():
            scores = score(cases)
            median, error = scores.median_ratio, scores.log_error
            targets = ("0.92-1.08", "under 0.16") if duration in targeted else ("", "")
            ratios = f"{median:.2f}, from {scores.least_ratio:.2f} to {scores.greatest_ratio:.2f}"
            line(f"{duration}, median ratio", ratios, targets[0], bool(np.abs(median - 1) <= 0.08))
            line(f"{duration}, mean |log error|", f"{error:.3f}", targets[1], error < 0.16)


def whole_records(rivers: list[River]) -> None:
    _show("Floods", gather(_compare, rivers), targeted=("1-day", "1-day by GEV"))


def split_halves(rivers: list[River]) -> None:
    _show("Floods of held-out halves", gather(_compare_halves, rivers))
