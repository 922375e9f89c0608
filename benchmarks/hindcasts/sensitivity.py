"""Whether parameters with small indices can be fixed, and whether the indices' intervals hold."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import run_study
from benchmarks.hindcasts.scores import heading, line, show_refusals
from gilgai.ensemble.models import build_model

SMALL_INDEX, MOST_COST = 0.05, 0.03
SIZES, LARGE_SIZE, REPEATS = (256, 2048, 4096), 32_768, 4
GENERATIONS = 150  # of a calibration; more gain little, and take most of the time
YEARS = 4  # of the runs that test the intervals, with one of warm-up
ORDERS = ("first_order", "total_order")


@dataclasses.dataclass(frozen=True)
class Fixing:
    river: str
    studied: int
    fixed: list[str]
    costs: dict[str, float]  # of calibrated KGE, by where the parameters were fixed


def _calibrated_kge(river: River, fixed: dict[str, float]) -> float:
    study = {"kind": "calibrate", "max_generations": GENERATIONS, "model": {"parameters": fixed}}
    return float(run_study(river, study, "kge")["kge"].max())


def _fixed_values(river: River, small: xr.Dataset) -> dict[str, dict[str, float]]:
    """The values that a user might choose."""
    about, paths = build_model(river.model).parameters, small["parameter"].values.tolist()
    values = {
        "its default": [about[path].typical for path in paths],
        "the middle of its range": ((small["range_low"] + small["range_high"]) / 2).values,
        "the middle of its search bounds": [np.mean(about[path].search) for path in paths],
    }
    return {way: dict(zip(paths, map(float, v), strict=True)) for way, v in values.items()}


def _fixing(river: River) -> Fixing:
    names = "total_order", "range_low", "range_high"
    indices = run_study(river, {"kind": "sensitivity"}, *names)
    small = indices.isel(parameter=indices["total_order"].values < SMALL_INDEX)
    fixed, costs = small["parameter"].values.tolist(), {}
    if fixed:
        free = _calibrated_kge(river, {})
        for way, values in _fixed_values(river, small).items():
            costs[way] = free - _calibrated_kge(river, values)
    return Fixing(river.name, indices.sizes["parameter"], fixed, costs)


def _show_fixing(fixings: list[Fixing]) -> None:
    worst: dict[str, float] = {}
    for each in fixings:
        if each.fixed:
            line(each.river, f"{max(each.costs.values()):z.3f}, for {', '.join(each.fixed)}")
        for way, cost in each.costs.items():
            worst[way] = max(cost, worst.get(way, -np.inf))
    fixed, studied = sum(len(each.fixed) for each in fixings), sum(each.studied for each in fixings)
    rivers = f"{sum(bool(each.fixed) for each in fixings)} of {len(fixings)} rivers"
    line("parameters that may be fixed", f"{fixed} of {studied}, on {rivers}")
    if not worst:
        line("with nothing fixed", "0.000", f"under {MOST_COST}", is_met=bool(fixings))
    for way, cost in worst.items():
        line(f"at {way}", f"{cost:z.3f} at worst", f"under {MOST_COST}", cost < MOST_COST)


def fixing(rivers: list[River], model: str) -> None:
    heading(f"{model}: KGE lost by fixing each parameter whose total is under {SMALL_INDEX}")
    fixings, refusals = [], {}
    for river in rivers:
        try:
            fixings.append(_fixing(dataclasses.replace(river, model=river.model | {"name": model})))
        except (ValueError, RuntimeError) as error:
            refusals[river.name] = str(error)
    _show_fixing(fixings)
    show_refusals(refusals)


def _short_period(river: River) -> dict[str, Any]:
    """The years with the most days of gauged flow."""
    flows = (river.record()["flow"].to_series() > 0).groupby(lambda day: day.year).sum()
    last = int(flows.rolling(YEARS - 1).sum().iloc[YEARS:-1].idxmax())
    return {"period": [last - YEARS + 1, last], "warm_up_days": 365}


def _held(river: River) -> Iterator[tuple[int, str, Any]]:
    """Whether each parameter's interval holds the large run's index, by size and order."""
    study = {"kind": "sensitivity", **_short_period(river)}
    large = run_study(river, study | {"samples": LARGE_SIZE}, *ORDERS)
    margins = [f"{order}_margin" for order in ORDERS]
    for size in SIZES:
        for repeat in range(REPEATS):
            reseeded = dataclasses.replace(river, name=f"{river.name} {size} {repeat}")
            found = run_study(reseeded, study | {"samples": size}, *ORDERS, *margins)
            for order in ORDERS:
                yield size, order, abs(found[order] - large[order]) <= found[f"{order}_margin"]


def intervals(rivers: list[River]) -> None:
    heading(f"95% intervals that hold the index from {LARGE_SIZE:,} samples")
    held: dict[tuple[int, str], list[bool]] = {}
    refusals = {}
    for river in rivers:
        try:
            for size, order, found in _held(river):
                held.setdefault((size, order), []).extend(found.values)
        except (ValueError, RuntimeError) as error:
            refusals[river.name] = str(error)
    for (size, order), each in held.items():
        label, share = f"{order.replace('_', ' ')}, {size:,} samples", float(np.mean(each))
        line(label, f"{share:.1%} of {len(each)}", "90-99%", 0.9 <= share <= 0.99)
    show_refusals(refusals)


def main(rivers: list[River]) -> None:
    fixing(rivers, "gr4j")
    intervals(rivers)


def other_models(rivers: list[River]) -> None:
    fixing(rivers, "awbm")
    fixing(rivers, "boughton")
