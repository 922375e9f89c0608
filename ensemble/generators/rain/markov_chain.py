"""Fitting generators to the complete years of records."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gilgai.ensemble.generators.fitted import (
    GENERATORS,
    RECIPES,
    Climate,
    Generator,
    Recipe,
    frozen,
)
from gilgai.ensemble.generators.history import History, shared_totals
from gilgai.ensemble.generators.rain import multi_site as sites
from gilgai.ensemble.generators.rain.days import fit_days
from gilgai.ensemble.generators.rain.nesting import fit_annual_rain, fit_months, fit_years
from gilgai.ensemble.generators.rain.stream import RainStream
from gilgai.ensemble.generators.rain.tail import fit_tail
from gilgai.ensemble.generators.weather.companions import fit_weather
from gilgai.kernels.memory import Floats

# The pilot's sampling error biases every replicate alike, so it is long.
PILOT_REPLICATES, PILOT_YEARS = 128, 400
_PILOT_WARM_UP_YEARS = 10


@dataclass(frozen=True)
class Method:
    generator: str | None = GENERATORS[0]  # None if the rain is supplied
    two_exponentials: bool = False
    extreme_tail: bool = False
    correlated: bool = True


@functools.lru_cache(maxsize=4)
def fit_climate(histories: tuple[History, ...], method: Method) -> Climate:
    """Only the records affect the fit. They must have passed their checks."""
    recipe = RECIPES[method.generator] if method.generator else None
    generators = []
    for history in histories:
        bounds = recipe.class_lower_bounds_mm if recipe else ()
        days = fit_days(history, bounds, method.two_exponentials) if recipe else ()
        generators.append(Generator(history.site, days, weather=fit_weather(history)))
    climate = Climate(tuple(generators), histories[0].first_month)
    if recipe is None:
        return climate
    if method.correlated and len(histories) > 1:
        observed = sites.observed_correlations(histories)
        climate = _linked(climate, observed)
        if recipe.nests_years:  # which changes the daily correlations a little
            nested = _nested(climate, histories, recipe, PILOT_YEARS // 10 + 1)
            observed[1] += observed[1] - sites.generated_correlations(nested)
            climate = _linked(climate, observed)
    if recipe.nests_years:
        climate = _nested(climate, histories, recipe, PILOT_YEARS)
    return _with_tails(climate, histories) if method.extreme_tail else climate


def _linked(climate: Climate, targets: Floats) -> Climate:
    return replace(climate, daily_correlations=frozen(sites.normal_correlations(climate, targets)))


def _nested(
    climate: Climate, histories: Sequence[History], recipe: Recipe, pilot_years: int
) -> Climate:
    shared = shared_totals(histories) if climate.daily_correlations else None
    stream, totals = _pilot(climate), []
    for _ in range(pilot_years):
        stream.next_year()
        totals.append(stream.totals.copy())
    pilot = np.transpose(totals, (1, 3, 0, 2)).reshape(len(histories), -1, 12)
    months: list[Any] = [()] * len(histories)
    if recipe.nests_months:
        months, pilot = fit_months(histories, pilot, shared)
    annual = [fit_annual_rain(history, recipe.persists) for history in histories]
    parts = zip(climate.generators, months, fit_years(annual, pilot, shared), strict=True)
    generators = (replace(g, monthly_nesting=m, annual_nesting=year) for g, m, year in parts)
    return replace(climate, generators=tuple(generators))


def _with_tails(climate: Climate, histories: Sequence[History]) -> Climate:
    generators = []
    for site, history in enumerate(histories):
        stream = _pilot(climate)
        pilot = (stream.next_year()[1][site] for _ in range(PILOT_YEARS))
        tail = fit_tail(history.rain[history.days_of([*history.years])], pilot)
        generators.append(replace(climate.generators[site], tail=tail))
    return replace(climate, generators=tuple(generators))


def _pilot(climate: Climate) -> RainStream:
    """A run of the climate as it stands, which always has the same random numbers."""
    names = list(map(str, range(len(climate.generators))))
    stream = RainStream(climate, 0, "pilot", range(PILOT_REPLICATES), names)
    for _ in range(_PILOT_WARM_UP_YEARS):
        stream.next_year()
    return stream
