"""Potential evaporation as recorded, or from temperature alone.

Each method gives that of a dry canopy and that of a wet one, in mm per step. Here they are equal.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.memory import Rows, series_at
from gilgai.kernels.vector import Vector, broadcast, maximum, sqrt
from gilgai.kernels.weather.air import Air
from gilgai.kernels.weather.arrays import PARAMETER, SUN, Inputs, Setup
from gilgai.kernels.weather.sun import on_slope

USUAL_CLEARNESS = 0.5


@inline
def recorded(
    setup: Setup, zone: Rows, air: Air, inputs: Inputs, step: int, lane: int
) -> tuple[Vector, Vector]:
    depth = series_at(inputs.pet, step, lane)
    return depth, depth


@inline
def _warmth_and_sun(zone: Rows, inputs: Inputs, step: int, lane: int) -> tuple[Vector, Vector]:
    """The day's mean temperature, and the step's share of the water that its sunlight above the
    atmosphere could evaporate."""
    temperature = series_at(inputs.day_temperature, step, lane) - zone[PARAMETER.cooling]
    sun, clearness = inputs.day_sun[step], broadcast(USUAL_CLEARNESS)
    energy = 0.0864 * on_slope(zone, sun, clearness * sun[SUN.on_flat], clearness) / clearness
    latent_heat = 2.501 - 0.002361 * temperature  # MJ/kg
    return temperature, inputs.daily_share[step, 0] * energy / latent_heat


@inline
def oudin(
    setup: Setup, zone: Rows, air: Air, inputs: Inputs, step: int, lane: int
) -> tuple[Vector, Vector]:
    temperature, sunlight = _warmth_and_sun(zone, inputs, step, lane)
    depth = 0.01 * sunlight * maximum(temperature + 5.0, 0.0)
    return depth, depth


@inline
def hargreaves(
    setup: Setup, zone: Rows, air: Air, inputs: Inputs, step: int, lane: int
) -> tuple[Vector, Vector]:
    temperature, sunlight = _warmth_and_sun(zone, inputs, step, lane)
    root_range = sqrt(series_at(inputs.day_range, step, lane))
    depth = 0.0023 * sunlight * root_range * maximum(temperature + 17.8, 0.0)
    return depth, depth
