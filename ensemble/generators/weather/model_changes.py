"""The change in each calendar month between two periods of a climate model's run."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.generators.weather.quantile_mapping import rain_shape
from gilgai.ensemble.timeseries.years import monthly_means
from gilgai.kernels.memory import Floats, Integers

_LEAST_MEAN = 0.1  # mm/day; a ratio to less is the chance of a storm or two
_FACTORS = (0.01, 5.0)  # the least and the greatest
_DECIMALS = 5  # so that saving the same series with other rounding seldom changes a study


class Days(NamedTuple):
    """In mm/day or °C."""

    values: Floats
    months: Integers  # January is 0

    @property
    def means(self) -> Floats:
        return monthly_means(self.months, self.values)


Climate = Mapping[str, Days]  # `rain`, and any of `evaporation`, `temperature`, `tmin` and `tmax`


def model_changes(before: Climate, after: Climate, maps_quantiles: bool) -> dict[str, Floats]:
    """As `Projection.of` takes them."""
    changes = {"rain": _factors("rain", before["rain"].means, after["rain"].means)}
    if maps_quantiles:
        changes["shape"] = rain_shape(*before["rain"], *after["rain"], changes["rain"])
    if has_temperature(before):
        changes["warming"] = _temperature(after) - _temperature(before)
    if "evaporation" in before:
        old, new = before["evaporation"].means, after["evaporation"].means
        changes["evaporation"] = _factors("evaporation", old, new)
    elif has_temperature(before):
        changes["evaporation"] = _factors("evaporation", _hargreaves(before), _hargreaves(after))
    return {name: values.round(_DECIMALS) + 0.0 for name, values in changes.items()}


def has_temperature(climate: Mapping[str, object]) -> bool:
    return "temperature" in climate or {"tmin", "tmax"} <= climate.keys()


def _temperature(climate: Climate) -> Floats:
    if "temperature" in climate:
        return climate["temperature"].means
    return (climate["tmin"].means + climate["tmax"].means) / 2


def _hargreaves(climate: Climate) -> Floats:
    """Hargreaves's evaporation in mm/day, under a fixed sun, which cancels from each ratio."""
    day_range = np.full(12, 10.0)
    if {"tmin", "tmax"} <= climate.keys():
        day_range = climate["tmax"].means - climate["tmin"].means
        if day_range.min() <= 0:
            raise SettingsError("its tasmax is not above its tasmin; see that they are not swapped")
    sun = 4  # mm/day: that of a cold month, so that `_factors` knows when there is next to none
    return 0.0023 * sun * np.maximum(_temperature(climate) + 17.8, 0) * np.sqrt(day_range)


def _factors(name: str, before: Floats, after: Floats) -> Floats:
    """A month with next to nothing in the baseline takes the factor of the whole year."""
    of_year = after.sum() / before.sum() if before.any() else 1.0
    if not 1 / _FACTORS[1] <= of_year <= _FACTORS[1]:
        raise SettingsError(
            f"its {name} is {of_year:.3g} times that of its baseline; see that its files are of "
            "one place, and state their units rightly"
        )
    factors = np.divide(after, before, out=np.full(12, of_year), where=before >= _LEAST_MEAN)
    return np.clip(factors, *_FACTORS)
