"""The sampling error of a record's statistics: how far another record as long would stray.

It comes from the record alone, so no generator can widen its own gates. The random numbers are
always the same.
"""

from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.generators.checks.rain import RainStatistics, is_of_totals, record_statistics
from gilgai.ensemble.generators.checks.weather import (
    evaporation_statistics,
    observed_statistics,
    temperature_statistics,
    temperature_sums,
)
from gilgai.ensemble.generators.correlations import correlation
from gilgai.ensemble.generators.history import History, shared_years
from gilgai.ensemble.generators.rain import persistence
from gilgai.ensemble.generators.rain.nesting import fit_annual_rain
from gilgai.ensemble.generators.rain.tables import lane_parameters
from gilgai.ensemble.generators.weather.companions import annual_means
from gilgai.kernels.memory import Floats
from gilgai.kernels.rainfall.nesting import LANE

_SAMPLES = 256


def sampling_errors(histories: Sequence[History], site: int) -> dict[str, Floats]:
    """The standard error of each of a site's statistics, in its units."""
    history, random = histories[site], np.random.default_rng(0)
    samples = _of_days(history, random) | _of_years(history, random) | _of_weather(history, random)
    with quietly():  # a statistic may be unknown in every sample
        errors = {name: np.nanstd(values, axis=0) for name, values in samples.items()}
    errors |= _of_months(history, random) | {"annual_mean": _of_mean(history)}
    if len(histories) > 1:
        between = observed_statistics(histories, site)["annual_site_correlation"]
        years = np.array([len(shared_years([history, other])) for other in histories])
        errors["annual_site_correlation"] = (1 - between**2) / np.sqrt(years)
    return errors


def _of_days(history: History, random: np.random.Generator) -> dict[str, Floats]:
    """From a bootstrap of the years. A last day is dropped or unknown where lengths differ."""
    years = np.full((366, len(history.years)), np.nan)
    for column, days in zip(years.T, history.years.values(), strict=True):
        column[: days.stop - days.start] = history.rain[days]
    statistics = RainStatistics(_SAMPLES, history.first_month)
    for year, days in history.years.items():
        drawn = random.integers(len(history.years), size=_SAMPLES)
        statistics.add(year, years[: days.stop - days.start, drawn])
    return {name: values for name, values in statistics.result().items() if not is_of_totals(name)}


def _of_years(history: History, random: np.random.Generator) -> dict[str, Floats]:
    """From annual totals with the record's moments, persistence and gaps.

    A bootstrap would lose the persistence, and could give no year drier than the record's driest.
    """
    rain, years = fit_annual_rain(history, persists=True), history.year_numbers
    between = persistence.correlations(rain.lag_one_correlation, rain.decay, years)
    scores = np.linalg.cholesky(between) @ random.standard_normal((len(years), _SAMPLES))
    mean, spread, shape = lane_parameters(rain, np.ones(12))[[LANE.mean, LANE.spread, LANE.shape]]
    totals = np.maximum(mean + spread * np.expm1(shape * (scores - shape / 2)), 0)
    statistics = RainStatistics(_SAMPLES, history.first_month)
    for (year, days), total in zip(history.years.items(), totals, strict=True):
        all_in_a_day = np.zeros((days.stop - days.start, _SAMPLES))
        all_in_a_day[0] = total
        statistics.add(year, all_in_a_day)
    return {name: values for name, values in statistics.result().items() if is_of_totals(name)}


def _of_mean(history: History) -> Floats:
    """Allowing for persistence that the record is too short to rule out."""
    found = persistence.rain_posterior(history)
    errors = found.mean_errors * found.deviations / found.typical_deviation
    return history.annual_totals.std(ddof=1) * np.exp(found.weights @ np.log(errors))


def _of_months(history: History, random: np.random.Generator) -> dict[str, Floats]:
    """In closed form, for gamma distributions: few records show how skewed a dry month is."""
    recorded, count = record_statistics(history), len(history.years)
    mean, deviation = recorded["monthly_mean"], recorded["monthly_standard_deviation"]
    excess_kurtosis = 6 * (deviation / np.where(mean > 0, mean, np.inf)) ** 2
    # The correlation of nearly dry months may hang on one storm, which a bootstrap shows.
    drawn = random.integers(count, size=(count, _SAMPLES))
    with quietly():
        pairs = np.roll(history.totals, 1)[drawn], history.totals[drawn]
        of_correlation = np.nanstd(correlation(*pairs), axis=0)
    of_correlation = np.roll(of_correlation, history.first_month - 1)
    return {
        "monthly_mean": deviation / np.sqrt(count),
        "monthly_standard_deviation": deviation * np.sqrt((2 + excess_kurtosis) / (4 * count)),
        "monthly_lag_one_correlation": np.fmax(of_correlation, 1 / np.sqrt(count)),
    }


def _of_weather(history: History, random: np.random.Generator) -> dict[str, Floats]:
    """From a bootstrap of the years in which each variable was measured."""
    samples: dict[str, Floats] = {}
    if "pet" in history.weather:
        pet = annual_means(history, history.weather["pet"])
        if len(known := np.flatnonzero(~np.isnan(pet))):
            drawn = random.choice(known, (len(known), _SAMPLES))
            samples |= evaporation_statistics(pet[drawn], history.annual_totals[drawn])
    if "temperature" in history.weather:
        years = (history.weather["temperature"][days] for days in history.years.values())
        means = [temperature_sums(days) / len(days) for days in years if not np.isnan(days).any()]
        if means:
            drawn = random.integers(len(means), size=(len(means), _SAMPLES))
            samples |= temperature_statistics(np.array(means)[drawn].mean(axis=0).T)
    return samples
