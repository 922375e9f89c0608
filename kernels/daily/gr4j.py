"""GR4J (Perrin, Michel and Andréassian 2003).

Below the named rows, both arrays hold two rows for each day of delay: the ordinates of the two
unit hydrographs, and the water in transit along them.
"""

import numpy as np

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names, store_outputs
from gilgai.kernels.daily.loop import daily_kernel
from gilgai.kernels.maths import expm1
from gilgai.kernels.memory import Floats, Rows
from gilgai.kernels.vector import Vector, any_lane, maximum, minimum, sqrt, where

PARAMETER = row_names(
    "production_capacity",
    "exchange_coefficient",
    "time_base",
    "per_production_capacity",
    "per_routing_capacity",
)
STORE = row_names("production", "routing")
OUTPUT = store_outputs(("percolation",), STORE)

_ORDINATES, _TRANSIT = len(PARAMETER), len(STORE)
_LEAK_SERIES = tuple(-np.cumprod((-0.25 - np.arange(9)) / np.arange(1, 10)))


def ordinates(time_base: Floats) -> Floats:
    """Both unit hydrographs, interleaved, with their shares of 0.9 and 0.1 folded in."""
    time = np.minimum(np.arange(np.ceil(2 * time_base.max()) + 2)[:, None] / time_base, 2.0)
    rising, falling = (t * t * np.sqrt(t) for t in (np.minimum(time, 1.0), 2.0 - time))
    curves = np.stack([0.9 * rising, 0.1 * np.where(time <= 1, rising / 2, 1 - falling / 2)], 1)
    return np.diff(curves, axis=0).reshape(-1, len(time_base))


@inline
def _convolve(parameters: Rows, state: Rows, which: int, days: Vector, inflow: Vector) -> Vector:
    """Spread today's inflow along one unit hydrograph, and return what arrives today."""
    ordinate, transit = _ORDINATES + which, _TRANSIT + which
    arriving = state[transit] + parameters[ordinate] * inflow
    delay = 1
    while any_lane(days > delay):  # further rows hold only zeros
        later = state[transit + 2 * delay] + parameters[ordinate + 2 * delay] * inflow
        state[transit + 2 * delay - 2] = later
        delay += 1
    return arriving


@inline
def _leak(store: Vector, fullness: Vector) -> Vector:
    """store * (1 - (1 + fullness**4) ** -0.25)"""
    squared = fullness * fullness
    return store - store / sqrt(sqrt(1.0 + squared * squared))


@inline
def _small_leak(store: Vector, fullness: Vector) -> Vector:
    """`_leak` for a fullness up to 4/9, as a binomial series: within 1e-15 of the store."""
    z = (fullness * fullness) * (fullness * fullness)
    z2, c = z * z, _LEAK_SERIES
    z4 = z2 * z2
    low, high = c[0] + z * c[1] + z2 * (c[2] + z * c[3]), c[4] + z * c[5] + z2 * (c[6] + z * c[7])
    return store * z * (low + z4 * (high + z4 * c[8]))


@inline
def step(parameters: Rows, state: Rows, rain: Vector, pet: Vector) -> tuple[Vector, ...]:
    production, routing = state[STORE.production], state[STORE.routing]
    per_capacity = parameters[PARAMETER.per_production_capacity]
    fullness, wet = production * per_capacity, rain > pet

    # A day has net rain or net evaporation, never both, so one tanh serves. It stays as the
    # fraction rise / (rise + 2), to share the division that follows.
    rise = expm1(minimum(2.0 * abs(rain - pet) * per_capacity, 40.0))
    room = parameters[PARAMETER.production_capacity] * (1.0 - fullness * fullness)
    reach = where(wet, room, production * (2.0 - fullness))
    change = reach * rise / (rise + 2.0 + where(wet, fullness, 1.0 - fullness) * rise)
    absorbed = where(wet, minimum(change, rain - pet), 0.0)
    evaporated = where(wet, 0.0, minimum(change, production))
    production += absorbed - evaporated
    percolation = _small_leak(production, 4 / 9 * per_capacity * production)
    production -= percolation

    effective = maximum(rain - pet, 0.0) - absorbed + percolation
    time_base = parameters[PARAMETER.time_base]
    slow = _convolve(parameters, state, 0, time_base, effective)
    direct = _convolve(parameters, state, 1, 2.0 * time_base, effective)

    level = routing * parameters[PARAMETER.per_routing_capacity]
    exchange = parameters[PARAMETER.exchange_coefficient] * level * level * level * sqrt(level)
    routed_gain, direct_gain = maximum(exchange, -(routing + slow)), maximum(exchange, -direct)
    routing = routing + slow + routed_gain
    outflow = _leak(routing, routing * parameters[PARAMETER.per_routing_capacity])
    routing -= outflow

    state[STORE.production], state[STORE.routing] = production, routing
    runoff, evaporation = outflow + (direct + direct_gain), minimum(rain, pet) + evaporated
    return runoff, evaporation, -(routed_gain + direct_gain), percolation, production, routing


advance = daily_kernel(step)
