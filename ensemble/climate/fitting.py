"""Fitting generators to the complete years of records."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gilgai.ensemble import seeds
from gilgai.ensemble.climate import sites
from gilgai.ensemble.climate.correlations import between_sites, made_valid, matrix_power
from gilgai.ensemble.climate.days import fit_days
from gilgai.ensemble.climate.generator import (
    GENERATORS,
    RECIPES,
    Climate,
    Generator,
    Nesting,
    frozen,
)
from gilgai.ensemble.climate.history import History
from gilgai.ensemble.climate.resampling import annual_posterior, resampled_years
from gilgai.ensemble.climate.statistics import record_statistics
from gilgai.ensemble.climate.stream import WARM_UP_YEARS, RainStream
from gilgai.ensemble.climate.tail import fit_tail
from gilgai.ensemble.climate.weather import fit_weather
from gilgai.ensemble.years import month_order, month_starts
from gilgai.kernels.memory import Floats

GREATEST_ANNUAL_CORRELATION = 0.95
# The pilot's sampling error biases every replicate alike. At 10,000 years it would be about 1% of
# the annual standard deviation, a third of that gate. Beside a record's own error that is nothing.
PILOT_REPLICATES, PILOT_YEARS, REDRAWN_PILOT_YEARS = 80, 625, 125


@dataclass(frozen=True)
class Method:
    generator: str | None = GENERATORS[0]  # None if the rain is supplied
    two_exponentials: bool = False
    extreme_tail: bool = False
    correlated: bool = True


@functools.lru_cache(maxsize=4)
def fit_climate(histories: tuple[History, ...], method: Method) -> Climate:
    """Only the records affect the fit. They must have passed their checks."""
    fit = _Fit(histories, method, [[*history.years] for history in histories], PILOT_YEARS)
    climate = fit.days()
    if method.generator is None:
        return climate
    if fit.is_linked:
        observed = sites.observed_correlations(histories)
        climate = _linked(climate, observed)
        if RECIPES[method.generator].nests_years:  # which changes the daily correlations a little
            nested = replace(fit, pilot_years=PILOT_YEARS // 10 + 1).nested(climate)
            observed[1] += observed[1] - sites.generated_correlations(nested)
            climate = _linked(climate, observed)
    return fit.with_tails(fit.nested(climate))


@functools.lru_cache(maxsize=8)
def redraw_climate(
    fitted: Climate, histories: tuple[History, ...], method: Method, *key: str | int
) -> Climate:
    """Another climate that the records could have come from. `key` starts with the seed."""
    random = np.random.default_rng(seeds.keyed(int(key[0]), "generator", *key[1:]))
    fit = _Fit(histories, method, resampled_years(histories, random), REDRAWN_PILOT_YEARS)
    between = np.eye(len(histories))
    if fit.is_linked:
        between = between_sites(_totals(histories, sites.shared_years(histories)).sum(axis=2))
    climate = replace(fit.days(), daily_correlations=fitted.daily_correlations)
    return fit.with_tails(fit.nested(climate, annual_posterior(histories, between, random)))


def _linked(climate: Climate, targets: Floats) -> Climate:
    return replace(climate, daily_correlations=frozen(sites.normal_correlations(climate, targets)))


def _totals(histories: Sequence[History], years: list[int]) -> Floats:
    """As (sites, years, 12)."""
    starts = {year: month_starts(year, histories[0].first_month)[:12] for year in years}
    return np.array(
        [[np.add.reduceat(h.amounts[h.years[y]], starts[y]) for y in years] for h in histories]
    )


@dataclass(frozen=True)
class _Fit:
    histories: tuple[History, ...]
    method: Method
    years: list[list[int]]  # to use of each site
    pilot_years: int

    @property
    def is_linked(self) -> bool:
        return self.method.correlated and len(self.histories) > 1

    def days(self) -> Climate:
        name, generators = self.method.generator, []
        for history, years in zip(self.histories, self.years, strict=True):
            bounds = RECIPES[name].class_lower_bounds_mm if name else ()
            days = fit_days(history, years, bounds, self.method.two_exponentials) if name else ()
            generators.append(Generator(history.site, days, weather=fit_weather(history)))
        return Climate(tuple(generators), self.histories[0].first_month)

    def nested(self, climate: Climate, annual: Floats | None = None) -> Climate:
        """`annual` is each site's mean, deviation and correlation, in place of the record's."""
        recipe = RECIPES[self.method.generator or ""]
        if not recipe.nests_years:
            return climate
        observed = list(map(record_statistics, self.histories, self.years))
        moments = ("mean", "standard_deviation", "lag_one_correlation")
        shared = sites.shared_years(self.histories) if self.is_linked else []
        if recipe.nests_months:
            monthly = np.array([[own[f"monthly_{name}"] for name in moments] for own in observed])
            levels = _levels(
                monthly[..., month_order(climate.first_month)],
                self._pilot_totals(climate),
                _totals(self.histories, shared) if shared else None,
            )
            pairs = zip(climate.generators, levels, strict=True)
            climate = replace(
                climate, generators=tuple(replace(g, monthly_nesting=own) for g, own in pairs)
            )
        if annual is None:
            annual = np.array([[own[f"annual_{name}"] for name in moments] for own in observed])
            counts = np.array([len(years) for years in self.years])
            annual[:, 2] = (counts * annual[:, 2] + 1) / (counts - 4)  # less its bias
        limit = GREATEST_ANNUAL_CORRELATION * recipe.persists
        annual[:, 2] = np.clip(annual[:, 2], -limit, limit)
        levels = _levels(
            annual[..., None],
            self._pilot_totals(climate).sum(axis=2, keepdims=True),
            _totals(self.histories, shared).sum(axis=2, keepdims=True) if shared else None,
        )
        pairs = zip(climate.generators, levels, strict=True)
        return replace(
            climate, generators=tuple(replace(g, annual_nesting=own[0]) for g, own in pairs)
        )

    def with_tails(self, climate: Climate) -> Climate:
        if not self.method.extreme_tail:
            return climate
        generators = []
        for site, (history, years) in enumerate(zip(self.histories, self.years, strict=True)):
            pilot = (rain[site] for _, rain in self._pilot(climate))
            tail = fit_tail(history.rain[history.days_of(years)], pilot)
            generators.append(replace(climate.generators[site], tail=tail))
        return replace(climate, generators=tuple(generators))

    def _pilot(self, climate: Climate) -> Iterator[tuple[int, list[Floats]]]:
        """A long run of the climate as it stands."""
        names = list(map(str, range(len(climate.generators))))
        stream = RainStream(climate, 0, "pilot", range(PILOT_REPLICATES), names)
        for _ in range(WARM_UP_YEARS):
            stream.next_year()
        return (stream.next_year() for _ in range(self.pilot_years))

    def _pilot_totals(self, climate: Climate) -> Floats:
        """As (sites, years, 12)."""
        totals = []
        for year, rain in self._pilot(climate):
            starts = month_starts(year, climate.first_month)
            months = [slice(*starts[month : month + 2]) for month in range(12)]
            totals.append([[days[month].sum(axis=0) for month in months] for days in rain])
        return np.transpose(totals, (1, 0, 3, 2)).reshape(len(climate.generators), -1, 12)


def _levels(moments: Floats, pilot: Floats, observed: Floats | None) -> list[tuple[Nesting, ...]]:
    """By site and period, from `moments` (sites, 3, periods) and totals (sites, years, periods).

    Sites that share `observed` years are nested as a multivariate AR(1).
    """
    means, deviations, persistence = np.nan_to_num(moments).transpose(1, 2, 0)
    mixing = np.broadcast_to(np.eye(len(pilot)), (len(means), len(pilot), len(pilot)))
    if observed is not None:
        wanted, fresh = between_sites(observed), np.sqrt(np.maximum(1 - persistence**2, 1e-9))
        carried = np.roll(wanted, 1, axis=0) * persistence[:, :, None] * persistence[:, None, :]
        innovations = made_valid((wanted - carried) / (fresh[:, :, None] * fresh[:, None, :]))
        mixing = matrix_power(innovations, 0.5) @ matrix_power(between_sites(pilot), -0.5)
    columns = means, deviations, persistence, pilot.mean(axis=1).T, pilot.std(axis=1, ddof=1).T
    table = np.stack(columns, axis=-1)
    return [
        tuple(
            replace(Nesting(*frozen(row[site])), mixing=frozen(mix[site]))
            for row, mix in zip(table, mixing, strict=True)
        )
        for site in range(len(pilot))
    ]
