"""GR4J (Perrin, Michel and Andréassian 2003).

Below the named rows, both arrays hold two rows for each day of delay: the ordinates of the two
unit hydrographs, and the water in transit along them.

The stores' day is a long chain of operations, each waiting for the last. What depends only on the
weather is therefore worked out apart from it, for a spell of days at a time.
"""

from typing import Any

import numpy as np

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import TOTAL, Clock, row_names, store_outputs
from gilgai.kernels.daily.loop import keep
from gilgai.kernels.maths import inverse_fourth_root, tanh_fraction
from gilgai.kernels.memory import Floats, Integers, Rows, rows, scratch_rows, series_at
from gilgai.kernels.vector import LANES, Vector, any_lane, maximum, minimum, sqrt, where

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
_SPELL = 32  # days
# The binomial series of (1 - (1 + (4/9)**4 z)**-0.25) / z, economised for z from 0 to 1.
_PERCOLATION_SERIES = (
    0.009754610577655812,
    -0.0002378810688010529,
    6.961311517993503e-06,
    -2.2069055798342239e-07,
    7.318459896577249e-09,
    -2.4855138662614677e-10,
    7.70602974675227e-12,
)


def ordinates(time_base: Floats) -> Floats:
    """Both unit hydrographs, interleaved, with their shares of 0.9 and 0.1 folded in."""
    time = np.minimum(np.arange(np.ceil(2 * time_base.max()) + 2)[:, None] / time_base, 2.0)
    rising, falling = (t * t * np.sqrt(t) for t in (np.minimum(time, 1.0), 2.0 - time))
    curves = np.stack([0.9 * rising, 0.1 * np.where(time <= 1, rising / 2, 1 - falling / 2)], 1)
    return np.diff(curves, axis=0).reshape(-1, len(time_base))


@inline
def _production_gain(parameters: Rows, store: Vector, rise: Vector, run: Vector) -> Vector:
    """What the store takes of net rain or, below zero, gives to net evaporation.

    rise / run is tanh((rain - pet) / x1). Evaporation follows the law of rain, with the store's
    empty share in place of its full one.
    """
    fullness = store * parameters[PARAMETER.per_production_capacity]
    share = fullness - where(rise < 0.0, 1.0, 0.0)
    capacity = parameters[PARAMETER.production_capacity]
    return maximum(capacity * rise * (1.0 - share * share) / (run + share * rise), -store)


@inline
def _percolation(parameters: Rows, store: Vector) -> Vector:
    """store * (1 - (1 + (4/9 * fullness)**4) ** -0.25), within 1e-16 of the store."""
    fullness, c = store * parameters[PARAMETER.per_production_capacity], _PERCOLATION_SERIES
    z = (fullness * fullness) * (fullness * fullness)
    series = c[0] + z * (c[1] + z * (c[2] + z * (c[3] + z * (c[4] + z * (c[5] + z * c[6])))))
    return store * z * series


@inline
def _whole_days(days: Vector) -> int:
    """The length of the longest hydrograph. Beyond a lane's own, its rows hold only zeros."""
    count = 1
    while any_lane(days > count):
        count += 1
    return count


@inline
def _convolve(parameters: Rows, state: Rows, which: int, days: int, inflow: Vector) -> Vector:
    """Spread today's inflow along one unit hydrograph, and return what arrives today."""
    ordinate, transit = _ORDINATES + which, _TRANSIT + which
    arriving = state[transit] + parameters[ordinate] * inflow
    for delay in range(1, days):
        later = state[transit + 2 * delay] + parameters[ordinate + 2 * delay] * inflow
        state[transit + 2 * delay - 2] = later
    return arriving


@inline
def _exchange(parameters: Rows, store: Vector) -> Vector:
    level = store * parameters[PARAMETER.per_routing_capacity]
    return parameters[PARAMETER.exchange_coefficient] * level * (level * level) * sqrt(level)


@inline
def _route(
    parameters: Rows, store: Vector, slow: Vector, direct: Vector, exchange: Vector
) -> tuple[Vector, Vector, Vector]:
    """The routing store's day: its new depth, the runoff, and what the exchange took."""
    filled, quickflow = maximum(store + slow + exchange, 0.0), maximum(direct + exchange, 0.0)
    loss = (store + slow - filled) + (direct - quickflow)
    level = filled * parameters[PARAMETER.per_routing_capacity]
    squared = level * level
    left = minimum(filled * inverse_fourth_root(1.0 + squared * squared), filled)
    return left, (filled - left) + quickflow, loss


@kernel
def advance(
    setup: Any,
    parameters: Floats,
    state: Floats,
    clock: Clock,
    forcing: tuple[Floats, ...],
    kept: Integers,
    outputs: Floats,
    totals: Floats,
    outcome: Floats,
) -> None:
    rains, pets = forcing
    net_rain, intercepted = scratch_rows(_SPELL), scratch_rows(_SPELL)
    rise, run = scratch_rows(_SPELL), scratch_rows(_SPELL)
    for lane in range(0, state.shape[1], LANES):
        coefficients, stores = rows(parameters, lane), rows(state, lane)
        output, total = rows(outputs, lane), rows(totals, lane)
        time_base = coefficients[PARAMETER.time_base]
        slow_days, direct_days = _whole_days(time_base), _whole_days(2.0 * time_base)
        production, routing = stores[STORE.production], stores[STORE.routing]
        for first in range(0, len(rains), _SPELL):
            spell = range(min(_SPELL, len(rains) - first))

            for n in spell:
                rain, pet = series_at(rains, first + n, lane), series_at(pets, first + n, lane)
                total[TOTAL.rain] += rain
                net_rain[n], intercepted[n] = rain - pet, minimum(rain, pet)
                depth = (rain - pet) * coefficients[PARAMETER.per_production_capacity]
                rise[n], run[n] = tanh_fraction(depth)

            for n in spell:
                exchange = _exchange(coefficients, routing)  # first, since its root is slow

                gain = _production_gain(coefficients, production, rise[n], run[n])
                production += gain
                surplus = maximum(net_rain[n] - gain, 0.0)
                evaporation = intercepted[n] - minimum(gain, 0.0)
                total[TOTAL.evaporation] += evaporation
                percolation = _percolation(coefficients, production)
                production -= percolation
                day = first + n
                keep(output, kept[OUTPUT.evaporation], day, evaporation)
                keep(output, kept[OUTPUT.percolation], day, percolation)

                slow = _convolve(coefficients, stores, 0, slow_days, surplus + percolation)
                direct = _convolve(coefficients, stores, 1, direct_days, surplus + percolation)
                routing, runoff, loss = _route(coefficients, routing, slow, direct, exchange)
                total[TOTAL.runoff] += runoff
                total[TOTAL.deep_loss] += loss
                keep(output, kept[OUTPUT.runoff], day, runoff)
                keep(output, kept[OUTPUT.deep_loss], day, loss)
                keep(output, kept[OUTPUT.production], day, production)
                keep(output, kept[OUTPUT.routing], day, routing)
                if kept[OUTPUT.storage] >= 0:
                    storage = production + routing
                    for row in range(_TRANSIT, len(state)):
                        storage += stores[row]
                    output[kept[OUTPUT.storage] + day] = storage
        stores[STORE.production], stores[STORE.routing] = production, routing
