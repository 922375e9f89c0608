"""The air and radiation of a zone, from those of the record. Equation numbers are FAO-56's."""

from typing import NamedTuple

from gilgai.kernels.compiler import inline
from gilgai.kernels.maths import exp, log
from gilgai.kernels.memory import Rows, series_at
from gilgai.kernels.vector import Vector, broadcast, maximum, minimum, sqrt
from gilgai.kernels.weather.arrays import PARAMETER, Inputs, Setup
from gilgai.kernels.weather.sun import on_slope

STEFAN_BOLTZMANN = 4.903e-3 / 86400  # W/m2/K4
KELVIN = 273.16
GRASS_ALBEDO = 0.23


class Air(NamedTuple):
    temperature: Vector  # degC
    saturation: Vector  # kPa
    vapour: Vector
    pressure: Vector
    wind: Vector  # m/s at 2 m
    sunlight: Vector  # W/m2 on the slope
    long_wave_loss: Vector  # of a surface as warm as the air


@inline
def saturation_pressure(temperature: Vector) -> Vector:
    """Over water, kPa (11)."""
    return 0.6108 * exp(17.27 * temperature / (temperature + 237.3))


@inline
def emission(temperature: Vector) -> Vector:
    """Of a black body, W/m2."""
    square = (temperature + KELVIN) * (temperature + KELVIN)
    return STEFAN_BOLTZMANN * square * square


@inline
def temperature_only(setup: Setup, zone: Rows, inputs: Inputs, step: int, lane: int) -> Air:
    temperature = series_at(inputs.temperature, step, lane) - zone[PARAMETER.cooling]
    unused = broadcast(0.0)
    return Air(temperature, unused, unused, unused, unused, unused, unused)


@inline
def whole_air(setup: Setup, zone: Rows, inputs: Inputs, step: int, lane: int) -> Air:
    cooling = zone[PARAMETER.cooling]
    low = series_at(inputs.tmin, step, lane) - cooling
    high = series_at(inputs.tmax, step, lane) - cooling
    saturation = 0.5 * (saturation_pressure(low) + saturation_pressure(high))
    dryness = log(maximum(series_at(inputs.vapour_pressure, step, lane), 1e-9) / 0.6108)
    dew_point = 237.3 * dryness / (17.27 - dryness) - zone[PARAMETER.dew_point_fall]
    vapour = minimum(saturation_pressure(dew_point), saturation)

    on_flat = series_at(inputs.solar_radiation, step, lane)
    clearness = series_at(inputs.clearness, step, lane)
    if setup.measures_net_radiation:  # over flat grass
        loss = (1.0 - GRASS_ALBEDO) * on_flat - series_at(inputs.net_radiation, step, lane)
    else:  # (39)
        clear = minimum(maximum(clearness / zone[PARAMETER.clear_sky], 0.3), 1.0)
        emitted = 0.5 * (emission(low) + emission(high))
        loss = emitted * (0.34 - 0.14 * sqrt(vapour)) * (1.35 * clear - 0.35)
    return Air(
        series_at(inputs.temperature, step, lane) - cooling,
        saturation,
        vapour,
        series_at(inputs.pressure, step, lane) * zone[PARAMETER.pressure_ratio],
        series_at(inputs.wind, step, lane) * zone[PARAMETER.wind_ratio],
        on_slope(zone, inputs.sun[step], on_flat, clearness),
        loss,
    )
