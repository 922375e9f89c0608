"""Rutter's canopy: dC/dt = cover P - E min(C / S, 1) - k (exp(b max(C - S, 0)) - 1).

It is stiff in storms, so it is solved exactly. Below capacity it is linear in C, and above it in
exp(-b (C - S)). With steady weather C passes S at most once in a step, which is the unit of time.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.maths import exp, expm1, log
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, broadcast, maximum, minimum, where
from gilgai.kernels.weather.arrays import PARAMETER, STATE


@inline
def _change(value: Vector, gain: Vector, decay: Vector, time: Vector) -> Vector:
    """How far a value moves in a time, under dv/dt = gain - decay v."""
    fading = -decay * time
    return (gain - decay * value) * time * where(fading == 0.0, 1.0, expm1(fading) / fading)


@inline
def _time_to(target: Vector, value: Vector, gain: Vector, decay: Vector) -> Vector:
    """When such a value rises to a target, or 1 if that is not within the step."""
    first_rate, last_rate = gain - decay * value, gain - decay * target
    ratio = last_rate / first_rate
    time = (target - value) / first_rate * where(ratio == 1.0, 1.0, log(ratio) / (ratio - 1.0))
    return where(last_rate > 0.0, minimum(time, 1.0), 1.0)


@inline
def _storm_catch(zone: Rows, rain: Vector, wet_demand: Vector, even_steps: float) -> Vector:
    """The most of a step's rain that the canopy can keep, if that rain stands for a short storm.

    The storm wets the canopy once, and makes good what evaporates while it lasts. The rest drips
    at once, whereas the same rain as a steady drizzle would keep the canopy wet throughout.
    """
    capacity = zone[PARAMETER.canopy_capacity] / even_steps
    wetting = -capacity * expm1(-zone[PARAMETER.canopy_cover] * rain / capacity)
    return wetting + wet_demand * rain * zone[PARAMETER.per_storm_intensity]


@inline
def rutter(
    zone: Rows, state: Rows, rain: Vector, wet_demand: Vector, even_steps: float
) -> tuple[Vector, Vector]:
    """The rain that passes or drips through, and evaporation from the canopy."""
    capacity, exponent = zone[PARAMETER.canopy_capacity], zone[PARAMETER.drip_exponent]
    held, caught = state[STATE.canopy], zone[PARAMETER.canopy_cover] * rain
    if even_steps > 0.0:
        caught = minimum(caught, _storm_catch(zone, rain, wet_demand, even_steps))
    below, drying = minimum(held, capacity), wet_demand / capacity
    slack, opening = exp(exponent * (below - held)), exponent * zone[PARAMETER.drip_rate]
    closing = exponent * (caught - wet_demand) + opening
    time_above = where(
        held > capacity,
        _time_to(broadcast(1.0), slack, opening, closing),
        1.0 - _time_to(capacity, below, caught, drying),
    )
    wetting = _change(below, caught, drying, 1.0 - time_above)
    slack = maximum(slack + _change(slack, opening, closing, time_above), 1e-300)
    left = maximum(below + wetting, 0.0) + maximum(-log(slack), 0.0) / exponent
    evaporated = wet_demand * time_above + caught * (1.0 - time_above) - wetting
    evaporated = minimum(maximum(evaporated, 0.0), minimum(wet_demand, held + caught))
    left = minimum(left, held + caught - evaporated)
    state[STATE.canopy] = left
    return (rain - caught) + (held + caught - evaporated - left), evaporated


@inline
def no_canopy(
    zone: Rows, state: Rows, rain: Vector, wet_demand: Vector, even_steps: float
) -> tuple[Vector, Vector]:
    return rain, broadcast(0.0)
