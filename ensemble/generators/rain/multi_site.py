"""Finding the normal correlations that give several sites their observed daily ones."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gilgai.ensemble.generators.correlations import correlation, made_valid
from gilgai.ensemble.generators.fitted import FittedGenerator, WeatherFit, as_tuples
from gilgai.ensemble.generators.history import History, shared_years
from gilgai.ensemble.generators.rain.stream import pilot_stream
from gilgai.ensemble.timeseries.years import month_order, month_starts
from gilgai.kernels.memory import Floats
from gilgai.kernels.rainfall.weather import LEAST_RAIN

_YEARS, _HALVINGS = 6, 7


def observed_correlations(histories: Sequence[History]) -> Floats:
    """Of wet days and then of depths, as (2, 12, sites, sites)."""
    found = np.ones((2, 12, len(histories), len(histories)))
    for i, j in itertools.combinations(range(len(histories)), 2):
        pair = histories[i], histories[j]
        days = [history.days_of(shared_years(pair)) for history in pair]
        months = pair[0].months[days[0]]
        rain = np.array([pair[0].rain[days[0]], pair[1].rain[days[1]]])
        wet = np.where(np.isnan(rain), np.nan, rain >= LEAST_RAIN)
        for index, month in enumerate(month_order(pair[0].first_month)):
            both = [correlation(*values[:, months == month]) for values in (wet, rain)]
            found[:, index, i, j] = found[:, index, j, i] = both
    return np.nan_to_num(found)


def generated_correlations(fit: WeatherFit, of_wet_days: bool = False) -> Floats:
    """As (12, sites, sites), from a short pilot run."""
    count, stream = len(fit.generators), pilot_stream(fit)
    sums, products, days = np.zeros((12, count)), np.zeros((12, count, count)), np.zeros((12, 1))
    for _ in range(_YEARS):
        year, rain = stream.next_rain()
        values = 1.0 * (np.array(rain) >= LEAST_RAIN) if of_wet_days else np.array(rain)
        for month, span in enumerate(itertools.pairwise(month_starts(year, fit.first_month))):
            in_month = values[:, slice(*span)].reshape(count, -1)
            sums[month] += in_month.sum(axis=1)
            products[month] += np.einsum("in,jn->ij", in_month, in_month)
            days[month] += in_month.shape[1]
    covariance = products - sums[:, :, None] * (sums / days)[:, None, :]
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-12))
    return covariance / (scale[:, :, None] * scale[:, None, :])


def with_correlations(fit: WeatherFit, targets: Floats) -> WeatherFit:
    """With the normal correlations of states and of depths that meet `observed_correlations`."""
    found = np.ones_like(targets)
    for i, j in itertools.combinations(range(len(fit.generators)), 2):
        pair = tuple(FittedGenerator("", fit.generators[site].daily_processes) for site in (i, j))
        between = _fit_pair(pair, fit.first_month, targets[..., i, j])
        found[..., i, j] = found[..., j, i] = between
    return replace(fit, daily_correlations=as_tuples(made_valid(found)))


def _fit_pair(pair: tuple[FittedGenerator, ...], first_month: int, targets: Floats) -> Floats:
    def generated(normal: Floats, of_wet_days: bool) -> Floats:
        matrices = np.where(np.eye(2), 1, normal[..., None, None])
        fit = WeatherFit(pair, first_month, as_tuples(matrices))
        return generated_correlations(fit, of_wet_days)[:, 0, 1]

    # Searched by angle, as what is generated rises steeply near a correlation of one.
    angle = _bisect(lambda a: generated(np.sin([a, 0 * a]), True), targets[0], -1.0, np.pi / 2)

    def along(path: Floats) -> Floats:
        """Where depths alone cannot meet their target, the states make up the rest."""
        depths = np.clip(path, 0, np.pi / 2)
        return np.sin([np.clip(angle + path - depths, -1.0, np.pi / 2), depths])

    return along(_bisect(lambda path: generated(along(path), False), targets[1], -1.0, 2.6))


def _bisect(rising: Callable[[Floats], Floats], target: Floats, low: float, high: float) -> Floats:
    middle = np.full_like(target, (low + high) / 2)
    for turn in range(_HALVINGS):
        middle += np.sign(target - rising(middle)) * (high - low) / 2 ** (turn + 2)
    return middle
