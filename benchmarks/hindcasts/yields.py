"""Generated yields beside the yield of the gauge's own flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.hindcasts import tank
from benchmarks.hindcasts.release import gather_in_release
from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import Period, calibrated_runoff, halves, run_calibrated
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

SIZES = (0.25, 1.0, 3.0)  # of the tanks, in mean annual flows
LAKE_DEPTH = 5000.0  # mm
LITTLE_FILLED = 0.01


def yield_study(
    capacities: np.ndarray, area_km2: float, years: int, depth: float = np.inf
) -> dict[str, Any]:
    """For capacities in mm over the catchment, each of which is 1 ML for each km²."""
    capacities_ml = (capacities * area_km2).tolist()
    reservoir: dict[str, Any] = {"initial_storage": 1}
    if np.isfinite(depth):  # an area in step with the storage gives every capacity that depth
        reservoir["storages_ml"] = [0, max(capacities_ml)]
        reservoir["areas_km2"] = [0, max(capacities_ml) / depth]
    keys = {"capacities_ml": capacities_ml, "reliabilities": [1], "reservoir": reservoir}
    return {"kind": "yield", "years": years, **keys}


def generated_yields(
    river: River, fitted: Period | None, capacities: np.ndarray, years: int, depth: float = np.inf
) -> np.ndarray:
    """The 5%, 50% and 95% points for each capacity, in mm a year."""
    study = yield_study(capacities, river.area_km2, years, depth)
    points = run_calibrated(river, fitted, study, "annual_yield_quantiles")[
        "annual_yield_quantiles"
    ]
    points = points.sel(quantile=[0.05, 0.5, 0.95]).transpose("storage_capacity", "quantile")
    return points.values / river.area_km2


def filled_record(river: River) -> pd.DataFrame:
    """With the calibrated model's runoff in the gaps of its flow, which `filled` marks."""
    record = river.record()[["rain", "pet", "flow"]].to_dataframe()
    flow = record["flow"].fillna(calibrated_runoff(river).to_series())
    return record.assign(filled=record["flow"].isna(), flow=flow)


def _compare(
    river: River, fitted: Period | None = None, judged: Period | None = None, depth: float = np.inf
) -> Iterator[Comparison]:
    record = filled_record(river)
    if judged:
        record = record.loc[judged[0] : judged[1]]
    flow, lake_gain = record["flow"].to_numpy(), (record["rain"] - record["pet"]).to_numpy()
    capacities = np.array(SIZES) * flow.mean() * tank.YEAR
    points = generated_yields(river, fitted, capacities, round(len(flow) / tank.YEAR), depth)
    for size, capacity, (low, median, high) in zip(SIZES, capacities, points.tolist(), strict=True):
        gauged = tank.firm_yield(flow, capacity, lake_gain, depth)
        case, filled = f"{size:g} over {judged}", float(record["filled"].mean())
        yield Comparison(river.name, river.group, case, median, gauged, low, high, filled)


def compare_lakes(river: River) -> Iterator[Comparison]:
    return _compare(river, depth=LAKE_DEPTH)


def compare_halves(river: River) -> Iterator[Comparison]:
    for fitted, judged in halves(river):
        yield from _compare(river, fitted, judged)


def _ratio_text(comparison: Comparison) -> str:
    mark = " "
    if comparison.gauged < comparison.low:
        mark = "v"
    elif comparison.gauged > comparison.high:
        mark = "^"
    return f"{comparison.ratio:5.2f}{mark}"


def _show_rivers(title: str, outcome: Outcome) -> None:
    heading(f"{title}: median yield over the gauge's, at 0.25, 1 and 3 mean annual flows")
    line("", "(v: the gauge is below the 5-95% band; ^: it is above)")
    for name, cases in grouped(outcome.comparisons, "river").items():
        filled = np.mean([each.filled for each in cases])
        line(name, f"{' '.join(map(_ratio_text, cases))}   {filled:.1%} of days filled")
    show_refusals(outcome.refusals)


def _subsets(outcome: Outcome) -> Iterator[tuple[str, list[Comparison]]]:
    for group, cases in grouped(outcome.comparisons, "group").items():
        yield group, cases
        complete = [each for each in cases if each.filled < LITTLE_FILLED]
        if 0 < len(complete) < len(cases):
            yield f"{group} with under {LITTLE_FILLED:.0%} of days filled", complete


def _outside_text(cases: list[Comparison]) -> str:
    scores = score(cases)
    share = (scores.below + scores.above) / scores.count
    return f"{share:.0%} ({scores.below} below, {scores.above} above)"


def tanks(rivers: list[River]) -> None:
    outcome = gather(_compare, rivers)
    _show_rivers("Bare tanks", outcome)
    for title, cases in _subsets(outcome):
        scores = score(cases)
        bias, outside = scores.median_ratio - 1, (scores.below + scores.above) / scores.count
        error, worst = scores.log_error, scores.worst_factor
        heading(f"Bare tanks, {title}: {scores.count} cases")
        line("median bias", f"{bias:+.1%}", "under 5%", abs(bias) < 0.05)
        line("mean absolute log error", f"{error:.3f}", "under 0.14", error < 0.14)
        line("worst", f"out by {worst:.2f} times", "at most 1.7", worst <= 1.7)
        line("gauges outside the band", _outside_text(cases), "at most 20%", outside <= 0.2)


def lakes(rivers: list[River]) -> None:
    outcome = gather(compare_lakes, rivers)
    _show_rivers("Lakes of 5 m mean depth", outcome)
    for title, cases in _subsets(outcome):
        scores = score(cases)
        bias = scores.median_ratio - 1
        heading(f"Lakes, {title}: {scores.count} cases")
        line("median bias", f"{bias:+.1%}", "under 10%", abs(bias) < 0.1)
        line("mean absolute log error", f"{scores.log_error:.3f}")
        line("worst", f"out by {scores.worst_factor:.2f} times")
        line("gauges outside the band", _outside_text(cases))


def split_halves(rivers: list[River]) -> None:
    outcome, before = gather(compare_halves, rivers), gather_in_release(compare_halves, rivers)
    _show_rivers("Fitted on the early half and judged on the late, then the reverse", outcome)
    show_refusals(before.refusals, " by the release")
    released = {(each.river, each.case): each for each in before.comparisons}
    for group, cases in grouped(outcome.comparisons, "group").items():
        # A refusal must flatter neither side, so only cases that both answer are scored.
        cases = [each for each in cases if (each.river, each.case) in released]
        if not cases:
            continue
        old_cases = [released[each.river, each.case] for each in cases]
        new, old = score(cases), score(old_cases)
        heading(f"Held-out halves, {group}: {new.count} cases")
        line("median bias", f"{new.median_ratio - 1:+.1%}; release {old.median_ratio - 1:+.1%}")
        errors = f"{new.log_error:.3f}; release {old.log_error:.3f}"
        line("mean absolute log error", errors, "below it", new.log_error < old.log_error - 5e-4)
        line("worst", f"out by {new.worst_factor:.2f} times; release {old.worst_factor:.2f}")
        line(
            "gauges outside the band", f"{_outside_text(cases)}; release {_outside_text(old_cases)}"
        )
