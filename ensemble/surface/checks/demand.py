"""Whether the potential evaporation that a method would find is that of any climate.

The formulae are those of flat grass, by the day. They are in NumPy since a check compiles nothing.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from gilgai.ensemble.surface.checks.doubts import NEARLY_A_YEAR, Doubt
from gilgai.ensemble.surface.observations import saturation
from gilgai.ensemble.surface.weather_steps import lines_for
from gilgai.ensemble.timeseries.steps import DAYS_PER_YEAR
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather.air import GRASS_ALBEDO, KELVIN, STEFAN_BOLTZMANN

_MJ_A_DAY = 0.0864  # of 1 W/m2
_MOST_IN_A_YEAR, _MOST_IN_A_SEASON = 4500 / DAYS_PER_YEAR, 25.0  # mm/day
# Oudin's formula needs only warmth and latitude. No climate evaporates under a quarter of it.
_LEAST_SHARE_OF_OUDIN, _WARM = 0.25, 1.0  # the second in mm/day
_FEWEST_DAYS = 28


def _as_water(air: Mapping[str, Floats]) -> Floats:
    """The sunlight above the atmosphere, as the mm that it could evaporate."""
    return _MJ_A_DAY * air["above_atmosphere"] / (2.501 - 0.002361 * air["temperature"])


def _oudin(air: Mapping[str, Floats]) -> Floats:
    return 0.01 * _as_water(air) * np.maximum(air["temperature"] + 5, 0)


def _hargreaves(air: Mapping[str, Floats]) -> Floats:
    warmth = np.maximum(air["temperature"] + 17.8, 0)
    return 0.0023 * _as_water(air) * np.sqrt(air["day_range"]) * warmth


def _penman_monteith(air: Mapping[str, Floats]) -> Floats:
    """FAO-56, equations 6 and 39."""
    temperature, low, high, wind = air["temperature"], air["tmin"], air["tmax"], air["wind"]
    saturated = (saturation(low) + saturation(high)) / 2
    vapour = np.clip(air["vapour_pressure"], 0, saturated)
    if (net := air.get("net_radiation")) is None:
        emitted = STEFAN_BOLTZMANN * ((low + KELVIN) ** 4 + (high + KELVIN) ** 4) / 2
        clear = np.clip(air["clearness"] / air["clear_sky"], 0.3, 1)
        loss = emitted * (0.34 - 0.14 * np.sqrt(vapour)) * (1.35 * clear - 0.35)
        net = (1 - GRASS_ALBEDO) * air["solar_radiation"] - loss
    gradient = 4098 * saturation(temperature) / (temperature + 237.3) ** 2
    psychrometric = 0.000665 * air["pressure"]
    drying = psychrometric * 900 / (temperature + 273) * wind * (saturated - vapour)
    driving = np.maximum(0.408 * gradient * _MJ_A_DAY * net + drying, 0)
    return driving / (gradient + psychrometric * (1 + 0.34 * wind))


FORMULAE = {"oudin": _oudin, "hargreaves": _hargreaves, "penman_monteith": _penman_monteith}


def demand_doubts(method: str, air: Mapping[str, Floats], used: list[str]) -> Iterator[Doubt]:
    """`air` is by day and member, and `used` names the columns that it comes from."""
    found, usual = np.broadcast_arrays(FORMULAE[method](air), _oudin(air))
    is_known = ~np.isnan(found).any(axis=1)
    if (days := is_known.sum()) < _FEWEST_DAYS:
        return
    mean, usual_mean = found[is_known].mean(), usual[is_known].mean()
    is_high = mean > (_MOST_IN_A_YEAR if days >= NEARLY_A_YEAR else _MOST_IN_A_SEASON)
    if is_high or (usual_mean > _WARM and mean < _LEAST_SHARE_OF_OUDIN * usual_mean):
        yield Doubt(
            used[0],
            f"{lines_for([method])} gives {mean * DAYS_PER_YEAR:,.0f} mm a year, which is "
            f"{'more' if is_high else 'less'} than any climate of that warmth has",
            f"check the columns and units of {', '.join(used)}",
        )
