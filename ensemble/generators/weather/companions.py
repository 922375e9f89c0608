"""Fitting evaporation and temperature to go with rain."""

import functools

import numpy as np

from gilgai.ensemble.generators.fitted import WeatherProcess, frozen
from gilgai.ensemble.generators.history import LEAST_YEARS, History
from gilgai.ensemble.timeseries.years import month_order, monthly_means
from gilgai.kernels.memory import Floats
from gilgai.kernels.rainfall.weather import LEAST_RAIN

_LEAST_DAYS = 20  # for a month's wet or dry days to have moments of their own
_LEAST_SHARE = 0.8  # of a year's days, for it to have a mean


@functools.lru_cache(maxsize=32)
def fit_weather(history: History) -> tuple[WeatherProcess, ...]:
    """Each variable's process. All but the first also follow the first."""
    processes: list[WeatherProcess] = []
    leader, leader_years = np.zeros(len(history.rain)), np.zeros(len(history.years))
    rain = np.array([history.amounts[days].mean() for days in history.years.values()])
    for name, values in history.weather.items():
        moments, residuals = _standardise(history, values)
        predictors = [residuals[:-1], leader[1:], leader[:-1]]
        weights, noise = _regress(residuals[1:], predictors, _LEAST_DAYS)
        weights[0] = np.clip(weights[0], -0.99, 0.99)
        years = annual_means(history, values)
        known = ~np.isnan(years)
        mean = years[known].mean() if known.any() else monthly_means(history.months, values).mean()
        # Its mean goes with the rain of the years in which it was measured.
        usual_rain = rain[known].mean() if known.any() else rain.mean()
        slopes, scatter = _regress(years - mean, [rain - usual_rain, leader_years], LEAST_YEARS)
        daily, annual = np.r_[weights, noise], np.r_[mean, usual_rain, slopes, scatter]
        in_order = moments[month_order(history.first_month)]
        processes.append(WeatherProcess(name, frozen(in_order), frozen(daily), frozen(annual)))
        if len(processes) == 1:
            leader, leader_years = residuals, years - mean
    return tuple(processes)


def annual_means(history: History, values: Floats) -> Floats:
    """For each of its years, allowing for the seasons of any gaps."""
    usual = monthly_means(history.months, values)[history.months]
    return np.array(
        [
            usual[days].mean() + np.nanmean(values[days] - usual[days])
            if np.isfinite(values[days]).mean() >= _LEAST_SHARE
            else np.nan
            for days in history.years.values()
        ]
    )


def _standardise(history: History, values: Floats) -> tuple[Floats, Floats]:
    """The mean and deviation of each month's dry and wet days, and each day's residual."""
    moments, residuals = np.zeros((12, 2, 2)), np.full(len(values), np.nan)
    for month in range(12):
        in_month = (history.months == month) & ~np.isnan(values)
        for is_wet, state in enumerate([history.rain < LEAST_RAIN, history.rain >= LEAST_RAIN]):
            own = in_month & state
            sample = values[own if own.sum() >= _LEAST_DAYS else in_month]
            moments[month, is_wet] = mean, deviation = sample.mean(), sample.std()
            residuals[own] = (values[own] - mean) / max(deviation, 1e-6)
    return moments, residuals


def _regress(target: Floats, predictors: list[Floats], least: int) -> tuple[Floats, float]:
    """Weights through the origin, and the deviation of what is left. Too few rows give zeros."""
    columns = np.transpose(predictors)
    known = ~np.isnan(target + columns.sum(axis=1))
    if known.sum() < least:
        left = target[~np.isnan(target)]
        return np.zeros(len(predictors)), float(left.std(ddof=1)) if len(left) > 1 else 0.0
    weights = np.linalg.lstsq(columns[known], target[known], rcond=1e-8)[0]
    weights[~columns[known].any(axis=0)] = 0
    return weights, float(np.std(target[known] - columns[known] @ weights, ddof=1))
