"""Snow from temperature alone.

A method of snow gives the water that leaves the pack, melt and sublimation, in mm per step.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, broadcast, maximum, minimum
from gilgai.kernels.weather.air import Air
from gilgai.kernels.weather.arrays import PARAMETER, STATE


@inline
def snow_share(zone: Rows, temperature: Vector) -> Vector:
    """The share of precipitation that falls as snow."""
    share = (zone[PARAMETER.all_rain_above] - temperature) * zone[PARAMETER.per_snow_band]
    return minimum(maximum(share, 0.0), 1.0)


@inline
def degree_day(
    zone: Rows, state: Rows, air: Air, rain: Vector, snowfall: Vector, seconds: float
) -> tuple[Vector, Vector, Vector]:
    warmth = air.temperature - zone[PARAMETER.melt_temperature]
    ice = state[STATE.ice] + snowfall
    melt = minimum(zone[PARAMETER.melt_rate] * maximum(warmth, 0.0), ice)
    frozen = minimum(zone[PARAMETER.refreeze_rate] * maximum(-warmth, 0.0), state[STATE.liquid])
    ice = ice - melt + frozen
    water = state[STATE.liquid] - frozen + melt + rain
    held = minimum(water, zone[PARAMETER.liquid_capacity] * ice)
    state[STATE.ice], state[STATE.liquid] = ice, held
    return water - held, melt, broadcast(0.0)


@inline
def no_snow(
    zone: Rows, state: Rows, air: Air, rain: Vector, snowfall: Vector, seconds: float
) -> tuple[Vector, Vector, Vector]:
    return rain, broadcast(0.0), broadcast(0.0)
