"""Endless replicates of daily rain, and of the weather that goes with it, a year at a time.

A replicate depends on the climate, seed, stream, sites and its own number, and on nothing else.
`copy.deepcopy` gives an independent stream that continues identically.
"""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from gilgai.ensemble.core import seeds
from gilgai.ensemble.generators.correlations import matrix_power
from gilgai.ensemble.generators.fitted import Climate, WeatherProcess
from gilgai.ensemble.generators.rain.tables import (
    daily_tables,
    lane_parameters,
    month_levels,
    year_levels,
)
from gilgai.ensemble.timeseries.years import FIRST_YEAR, month_starts
from gilgai.kernels.memory import Floats, Integers, lane_zeros, padded
from gilgai.kernels.rainfall.daily import draw_days
from gilgai.kernels.rainfall.nesting import LANE, LANE_ROWS, nest_months, nest_year, scale_days
from gilgai.kernels.rainfall.normal import half_normal_table, probability_table
from gilgai.kernels.rainfall.sites import correlated_uniforms
from gilgai.kernels.rainfall.weather import RESIDUAL_ROWS, draw_weather
from gilgai.kernels.random import RandomStates, seed_lanes

WARM_UP_YEARS = 30
Weather: TypeAlias = dict[str, Floats]  # one site's year, by variable, as (days, lanes)


def random_lanes(seed: int, keys: Sequence[str], replicates: Sequence[int]) -> RandomStates:
    return seed_lanes([seeds.keyed(int(seed), *keys, int(number)) for number in replicates])


class RainStream:
    """Replicates of a climate's rain, side by side. `sites` names them in the random keys.

    With `draws`, from `draws.draw_parameters`, each has those parameters in place of the fit's.
    """

    def __init__(
        self,
        climate: Climate,
        seed: int,
        stream: str,
        replicates: Sequence[int],
        sites: Sequence[str] = (),
        first_year: int = FIRST_YEAR,
        draws: Floats | None = None,
    ) -> None:
        generators, self._first_month = climate.generators, climate.first_month
        self._tables = [daily_tables(generator.daily_processes) for generator in generators]
        self._month_levels, self._year_levels = month_levels(generators), year_levels(generators)
        self._parameters = _parameters_in_lanes(climate, draws, len(replicates))
        self._tails = [
            np.array([g.tail.generated_mm, g.tail.mapped_mm]) if g.tail else None
            for g in generators
        ]
        self._scales = np.array([g.tail.scale if g.tail else 1.0 for g in generators])
        self._roots = None
        if climate.daily_correlations:
            self._roots = matrix_power(np.array(climate.daily_correlations), 0.5)
        self._year = first_year - WARM_UP_YEARS
        keys = [("rain", stream, site) for site in sites or climate.sites]
        self._random = np.array([random_lanes(seed, key, replicates) for key in keys])
        self._last_depth = lane_zeros(len(keys), 1, padded(len(replicates)))
        self._memories = lane_zeros(2, len(keys), padded(len(replicates)))  # of months, and years
        self._allocate_working_space()

    def _allocate_working_space(self) -> None:
        sites, _, lanes = self._random.shape
        self._rain = lane_zeros(sites, 366, lanes)
        self.totals = lane_zeros(sites, 12, lanes)  # of the last year's months, before nesting
        self._factors, self._departures = lane_zeros(sites, 12, lanes), lane_zeros(sites, lanes)
        self._normals = lane_zeros(2 * sites, lanes)
        self._uniforms = lane_zeros(sites, 0 if self._roots is None else 2 * 366, lanes)

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)  # the tables are large, and never written
        twin._random = self._random.copy()
        twin._last_depth = self._last_depth.copy()
        twin._memories = self._memories.copy()
        twin._allocate_working_space()
        return twin

    def next_year(self) -> tuple[int, list[Floats]]:
        """The next year's number, and each site's rain in mm as (days, padded replicates).

        The first `WARM_UP_YEARS` calls lead up to the first year. The next overwrites the arrays.
        """
        year = self._year
        self._year += 1
        starts = month_starts(year, self._first_month)
        if self._roots is not None:
            tables = half_normal_table(), probability_table()
            correlated_uniforms(
                starts, self._roots, *tables, self._random, self._normals, self._uniforms
            )
        by_site = self._uniforms, self._random, self._last_depth, self._rain, self.totals
        for own_tables, *arrays in zip(self._tables, *by_site, strict=True):
            draw_days(starts, *own_tables, *arrays)
        self._nest(starts)
        rain = [days[: starts[12]] for days in self._rain]
        for days, tail, parameters in zip(rain, self._tails, self._parameters, strict=True):
            if tail is not None:
                _map_heavy_days(days, tail, parameters[LANE.storms])
        return year, rain

    def _nest(self, starts: Integers) -> None:
        totals, factors, (of_months, of_years) = self.totals, self._factors, self._memories
        factors[...] = 1
        if self._month_levels is not None:
            nest_months(self._month_levels, totals, of_months, factors)
        if self._year_levels is None:
            factors *= self._parameters[:, LANE.seasons :]
        else:
            levels = self._year_levels
            nest_year(levels, self._parameters, totals, of_years, self._departures, factors)
        for site_factors, scale, days in zip(factors, self._scales, self._rain, strict=True):
            scale_days(starts, scale * site_factors, days)


def _map_heavy_days(days: Floats, tail: Floats, storms: Floats) -> None:
    """In place. `storms` is each lane's factor on the excess over the tail's threshold."""
    heavy = np.flatnonzero(days > tail[0, 0])
    mapped = np.interp(days.ravel()[heavy], *tail)
    excess = np.maximum(mapped - tail[1, 1], 0)
    days.ravel()[heavy] = mapped + excess * (storms[heavy % days.shape[1]] - 1)


def _parameters_in_lanes(climate: Climate, draws: Floats | None, replicates: int) -> Floats:
    """As (sites, LANE, lanes)."""
    sites = len(climate.generators)
    if draws is None:
        draws = np.ones((sites, LANE_ROWS, 1))  # without nested years, only the factors are read
        for rows, generator in zip(draws, climate.generators, strict=True):
            if generator.annual_nesting:
                rows[:, 0] = lane_parameters(generator.annual_nesting.rain, np.ones(12))
    elif draws.shape != (sites, LANE_ROWS, replicates):
        raise ValueError(f"draws of shape {draws.shape} for {sites} sites, {replicates} replicates")
    parameters = lane_zeros(sites, LANE_ROWS, padded(replicates))
    parameters[...] = draws.take(np.arange(padded(replicates)), axis=2, mode="clip")
    return parameters


class SuppliedStream:
    """Replicates that were made elsewhere: by site and variable, as (days, replicates).

    They hold whole years from the first. Warm-up years are taken from their end.
    """

    def __init__(self, series: Sequence[Weather], first_year: int, first_month: int) -> None:
        self._series, self._first_month = series, first_month
        self._year = first_year - WARM_UP_YEARS
        warm_up = (month_starts(year, first_month)[12] for year in range(self._year, first_year))
        self._day = -sum(warm_up)

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        return copy.copy(self)

    def next_year(self) -> tuple[int, list[Weather]]:
        year, first = self._year, self._day
        self._year, self._day = year + 1, first + month_starts(year, self._first_month)[12]
        days = np.arange(first, self._day)
        return year, [
            {name: values.take(days, axis=0, mode="wrap") for name, values in site.items()}
            for site in self._series
        ]


class _Companion:
    """One variable of one site."""

    def __init__(self, process: WeatherProcess, random: RandomStates) -> None:
        self.name, self._random = process.name, random
        self._moments, self._is_positive = np.array(process.moments), process.name != "temperature"
        self._weights = np.array(process.daily_weights), np.array(process.annual_weights)
        self.residuals = lane_zeros(RESIDUAL_ROWS, random.shape[1])
        self._values = lane_zeros(366, random.shape[1])

    def draw(self, starts: Integers, rain: Floats, leader: Floats) -> Floats:
        arrays: Any = rain, leader, self._random, self.residuals, self._values
        draw_weather(
            starts, self._moments, *self._weights, self._is_positive, half_normal_table(), *arrays
        )
        return self._values[: starts[12]]


class WeatherStream:
    """Rain at every site, with the other variables that are `wanted` of each."""

    def __init__(
        self,
        source: RainStream | SuppliedStream,
        climate: Climate,
        seed: int,
        stream: str,
        replicates: Sequence[int],
        wanted: Mapping[str, Collection[str]],
    ) -> None:
        self._source, self._first_month, self._sites = source, climate.first_month, climate.sites
        self._companions = []
        for generator in climate.generators:
            site, names = generator.site, wanted.get(generator.site, ())
            self._companions.append(
                [
                    _Companion(
                        process, random_lanes(seed, (process.name, stream, site), replicates)
                    )
                    for order, process in enumerate(generator.weather)
                    if process.name in names or (names and order == 0)
                ]
            )

    def next_year(self) -> tuple[int, dict[str, Weather]]:
        """As `RainStream.next_year`, by site and variable."""
        year, given = self._source.next_year()
        sites = [own if isinstance(own, dict) else {"rain": own} for own in given]
        starts = month_starts(year, self._first_month)
        for weather, companions in zip(sites, self._companions, strict=True):
            for own in companions:  # the leader gives itself no weight
                values = own.draw(starts, weather["rain"], companions[0].residuals)
                weather.setdefault(own.name, values)
        return year, dict(zip(self._sites, sites, strict=True))
