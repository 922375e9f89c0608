"""Fitting a generator to the complete years of a record."""

from dataclasses import replace

import numpy as np

from gilgai.ensemble.climate.generator import RECIPES, DailyProcess, Generator, Nesting
from gilgai.ensemble.climate.record import check_record, split_years
from gilgai.ensemble.climate.statistics import record_statistics
from gilgai.ensemble.climate.stream import RainStream
from gilgai.ensemble.climate.years import WARM_UP_YEARS, month_starts
from gilgai.ensemble.errors import SettingsError, unknown
from gilgai.kernels.memory import Floats

LEAST_TOP_CLASS_DAYS = 30
GREATEST_ANNUAL_CORRELATION = 0.95
# The pilot's sampling error biases every replicate alike. At 10,000 years it would be about 1% of
# the annual standard deviation, a third of that gate.
PILOT_REPLICATES, PILOT_YEARS = 80, 625


def fit_generator(name: str, rain: Floats, first_day: np.datetime64) -> Generator:
    """Fit a generator to daily rain in mm, with NaN for gaps. Only the record affects the fit."""
    if name not in RECIPES:
        raise SettingsError(unknown("generator", name, RECIPES))
    check_record(rain, first_day)
    recipe, years = RECIPES[name], split_years(rain, first_day)
    generator = Generator(name, len(years), _fit_days(years, recipe.class_lower_bounds_mm))
    if recipe.nests_months or recipe.nests_years:
        observed = record_statistics(rain, first_day)
    if recipe.nests_months:
        generator = replace(generator, monthly_nesting=_fit_months(generator, observed))
    if recipe.nests_years:
        generator = replace(generator, annual_nesting=_fit_year(generator, observed))
    return generator


def _fit_days(years: dict[int, Floats], bounds: tuple[float, ...]) -> tuple[DailyProcess, ...]:
    today = np.concatenate(list(years.values()))
    yesterday = np.concatenate(
        [np.r_[years.get(year - 1, [np.nan])[-1], days[:-1]] for year, days in years.items()]
    )
    months = np.concatenate([np.repeat(range(12), np.diff(month_starts(year))) for year in years])
    return tuple(
        _fit_daily_process(yesterday[months == month], today[months == month], bounds)
        for month in range(12)
    )


def _fit_daily_process(yesterday: Floats, today: Floats, bounds: tuple[float, ...]) -> DailyProcess:
    while len(bounds) > 1 and np.count_nonzero(today >= bounds[-1]) < LEAST_TOP_CLASS_DAYS:
        bounds = bounds[:-1]
    top = today[today >= bounds[-1]]
    if not len(top):
        return DailyProcess((), (), 0.0, ((1.0,),))

    states, known = np.digitize(today, bounds), ~np.isnan(yesterday)
    counts = np.zeros((len(bounds) + 1, len(bounds) + 1))
    np.add.at(counts, (np.digitize(yesterday[known], bounds), states[known]), 1)
    frequencies = np.bincount(states, minlength=len(counts))
    counts[counts.sum(axis=1) == 0] = frequencies
    means = [
        float(today[states == state].mean()) if frequencies[state] else lower
        for state, lower in enumerate(bounds, start=1)
    ]
    # A single day says nothing of the spread, so its excess is taken as exponential.
    deviation = top.std(ddof=1) if len(top) > 1 else top[0] - bounds[-1]
    probabilities = counts / counts.sum(axis=1, keepdims=True)
    return DailyProcess(
        bounds, tuple(means), float(deviation), tuple(map(tuple, probabilities.tolist()))
    )


def _pilot_totals(generator: Generator) -> Floats:
    """Monthly totals (years, 12) of a long run of the generator as it stands."""
    stream = RainStream(generator, 0, "pilot", "", range(PILOT_REPLICATES))
    totals = []
    for _ in range(WARM_UP_YEARS + PILOT_YEARS):
        year, rain = stream.next_year()
        starts = month_starts(year)
        totals.append([rain[starts[month] : starts[month + 1]].sum(axis=0) for month in range(12)])
    return np.array(totals[WARM_UP_YEARS:]).transpose(0, 2, 1).reshape(-1, 12)


def _nesting(mean: float, deviation: float, correlation: float, pilot: Floats) -> Nesting:
    return Nesting(
        float(mean),
        float(deviation),
        float(np.nan_to_num(correlation)),  # totals that never vary have none
        float(pilot.mean()),
        float(pilot.std(ddof=1)),
    )


def _fit_months(generator: Generator, observed: dict[str, Floats]) -> tuple[Nesting, ...]:
    return tuple(
        map(
            _nesting,
            observed["monthly_mean"],
            observed["monthly_standard_deviation"],
            observed["monthly_lag_one_correlation"],
            _pilot_totals(generator).T,
        )
    )


def _fit_year(generator: Generator, observed: dict[str, Floats]) -> Nesting:
    years = generator.complete_years
    unbiased = (years * float(observed["annual_lag_one_correlation"]) + 1) / (years - 4)
    return _nesting(
        float(observed["annual_mean"]),
        float(observed["annual_standard_deviation"]),
        np.clip(unbiased, -GREATEST_ANNUAL_CORRELATION, GREATEST_ANNUAL_CORRELATION),
        _pilot_totals(generator).sum(axis=1),
    )
