"""Whether a record's temperatures call for snow, in a model that does not say if it has any."""

import re
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.answer import few_of
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.parameters import middle
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.surface.numbers import NUMBERS
from gilgai.ensemble.timeseries.record import Record

# With this share of the precipitation below freezing, leaving out snow costs about 0.1 of NSE.
SNOWY_SHARE = 0.05
_USUAL_LAPSE_RATE = NUMBERS["lapse_rate"].typical or 0.0


def temperature_columns(present: Container[str]) -> list[str]:
    """Those from which a mean temperature can be had, if any."""
    if "temperature" in present:
        return ["temperature"]
    return ["tmin", "tmax"] if "tmin" in present and "tmax" in present else []


def freezing_share(series: Mapping[str, Any], cooling: float = 0.0) -> float:
    """Of the precipitation, in steps whose mean temperature is below 0 °C; nil if none is known.

    `cooling` is how much colder the place is than the record, in K. Where the series are
    (steps, members), it is that of the coldest member.
    """
    names = temperature_columns(series)
    if not names or "rain" not in series:
        return 0.0
    temperature = sum(series[name] for name in names) / len(names) - cooling
    rain = np.where(np.isnan(temperature), 0, np.nan_to_num(series["rain"]))
    frozen, total = (rain * (temperature < 0)).sum(axis=0), rain.sum(axis=0)
    return float(np.max(frozen / np.where(total > 0, total, 1)))


def _cooling(numbers: Mapping[str, float], station: float | None) -> float:
    """From the record's elevation to the highest that the model's numbers give, in K."""
    if station is None:
        return 0.0
    of_zones = [v for path, v in numbers.items() if re.fullmatch(r"zones\..*\.elevation", path)]
    highest = max([numbers.get("weather.elevation", station), *of_zones])
    return (highest - station) * numbers.get("weather.lapse_rate", _USUAL_LAPSE_RATE)


def is_silent_on_snow(model: ModelChain) -> bool:
    return "rain" in model.needs and "snow" not in (model.settings.weather or {})


def check_snow(
    model: ModelChain, records: Mapping[str, Record], given: Values | None = None
) -> None:
    """Refuse to ignore snow unless the model says so. It is one choice for all the records.

    `given` are members' values that override the model's table.
    """
    if not is_silent_on_snow(model):
        return
    numbers = {path: middle(value) for path, value in model.given.items()}
    numbers |= {path: float(np.max(values)) for path, values in (given or {}).items()}
    shares = {
        name: freezing_share(record.series, _cooling(numbers, record.location.elevation))
        for name, record in records.items()
    }
    if not (snowy := [name for name, share in shares.items() if share >= SNOWY_SHARE]):
        return
    problem = (
        f"in {few_of(snowy)}, {'up to ' if len(snowy) > 1 else ''}{max(shares.values()):.0%} of "
        "the precipitation falls below freezing, and the model has no snow; give the model "
        'weather = { snow = "degree_day" }, or weather = { snow = "none" } to take it all as rain'
    )
    lacking = [name for name, record in records.items() if not temperature_columns(record.series)]
    if lacking:
        problem += (
            f". Snow needs temperatures, so use `catchments` to run {few_of(lacking)} in a study "
            "of its own"
        )
    raise SettingsError(problem, "model.weather.snow")
