"""Whether a calibration shows its error in a drought, and how runoff answers to infiltration."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import run_study
from benchmarks.hindcasts.scores import heading, line, show_refusals

MILLENNIUM = (1997, 2009)
LARGE = 0.2  # a validation is warned of if its bias is greater
PASTURE = {"kind": "design_rules", "cover": "70%", "soil": "loam"}
PASTURE |= {"topsoil_depth": "60 mm", "surface_slope": "10%"}
_FEWEST_YEARS = 5  # on each side of a plain split


@dataclass(frozen=True)
class Biases:
    drought_test: float
    worst_decade: float  # of the default fit
    plain_splits: dict[str, float]  # by the years held out

    @property
    def plain(self) -> float:
        """The greatest overestimate, or NaN."""
        return max(self.plain_splits.values(), default=np.nan)


def _plain_droughts(river: River) -> list[tuple[int, int]]:
    """The Millennium drought if it was dry here, and the driest decade, found from rain alone."""
    days = river.record()[["rain", "flow"]].to_dataframe()
    years = days.groupby(pd.DatetimeIndex(days.index).year)
    counts = years.count()
    rain = years["rain"].sum()[counts["rain"] >= 365]
    gauged = counts.index[counts["flow"] > 183]
    droughts = []
    if rain.loc[MILLENNIUM[0] : MILLENNIUM[1]].mean() < rain.mean():
        droughts.append(MILLENNIUM)
    if len(rain) >= 10:
        last = int(rain.rolling(10).sum().idxmin())
        droughts.append((last - 9, last))
    return [
        (first, last)
        for first, last in droughts
        if (gauged < first).sum() >= _FEWEST_YEARS
        and ((gauged >= first) & (gauged <= last)).sum() >= _FEWEST_YEARS
    ]


def _fit(river: River, keys: dict[str, Any], *variables: str) -> list[float]:
    found = run_study(river, {"kind": "calibrate", **keys}, *variables)
    return [float(found[name].values.ravel()[0]) for name in variables]


def _biases(river: River) -> Biases:
    start, plain = int(river.record()["time"].dt.year[0]), {}
    for first, last in _plain_droughts(river):
        keys = {"period": [start, first - 1], "validation_period": [first, last]}
        [plain[f"{first}-{last}"]] = _fit(river, keys, "validation_bias")
    names = "validation_bias", "drought_first_year", "drought_last_year"
    tested, first_year, last_year = _fit(river, {"validation": "wet_to_dry"}, *names)
    worst, since = _fit(river, {}, "worst_decade_bias", "worst_decade_first_year")
    splits = ", ".join(f"{bias:+.0%} in {years}" for years, bias in plain.items()) or "none"
    test = f"{tested:+.0%} in {first_year:.0f}-{last_year:.0f}"
    line(river.name, f"{test}; {worst:+.0%} from {since:.0f}; {splits}")
    return Biases(tested, worst, plain)


def _summarise(group: str, found: list[Biases]) -> None:
    heading(f"Droughts, {group}")
    if not (compared := [biases for biases in found if biases.plain_splits]):
        return
    tested = np.median([biases.drought_test for biases in compared])
    plain = np.median([bias for biases in compared for bias in biases.plain_splits.values()])
    line("median bias: test, plain splits", f"{tested:+.0%}, {plain:+.0%}")
    if failing := [biases for biases in compared if biases.plain > LARGE]:
        caught = sum(biases.drought_test > LARGE for biases in failing)
        label, count = f"over {LARGE:+.0%} if a plain split is", f"{caught} of {len(failing)}"
        line(label, count, "3 in 4", 4 * caught >= 3 * len(failing))
        shown = sum(abs(biases.worst_decade) > LARGE for biases in failing)
        line(f"worst decade out by over {LARGE:.0%} there", f"{shown} of {len(failing)}")


def drought_tests(rivers: list[River]) -> None:
    heading("Droughts: bias in wet_to_dry; in a whole fit's worst decade; after plain splits")
    found: dict[str, list[Biases]] = {}
    for river in rivers:
        try:
            found.setdefault(river.group, []).append(_biases(river))
        except (ValueError, RuntimeError) as error:
            show_refusals({river.name: str(error)})
    for group, biases in found.items():
        _summarise(group, biases)


def _designed(river: River, **parameters: float) -> tuple[float, float]:
    """The bias and the `max_infiltration` of a pasture by Jones's rules, on the river's weather."""
    pet = river.record()["pet"].groupby("time.month").mean()
    latitude = -35 if pet.sel(month=12) > pet.sel(month=6) else 35  # for the pan factors' seasons
    model = river.model | {"name": "boughton_jones", "parameters": parameters}
    pasture = replace(river, catchment={"latitude": latitude} | river.catchment, model=model)
    if parameters:
        return float(run_study(pasture, PASTURE, "bias")["bias"]), parameters["max_infiltration"]
    found = run_study(pasture, PASTURE, "bias", "max_infiltration")
    return float(found["bias"]), float(found["max_infiltration"])


def infiltration(rivers: list[River]) -> None:
    heading("Jones's rules: runoff over the gauge's, and its change with a tenth the infiltration")
    changes = []
    for river in rivers:
        try:
            bias, rate = _designed(river)
            packed, _ = _designed(river, max_infiltration=rate / 10)
        except (ValueError, RuntimeError) as error:
            show_refusals({river.name: str(error)})
        else:
            changes.append((1 + packed) / (1 + bias) - 1)
            line(river.name, f"{1 + bias:.2f}, {changes[-1]:+.1%}")
    count = sum(change >= 0 for change in changes)
    line("runoff does not fall", f"{count} of {len(rivers)}", "all", count == len(rivers))
