"""GR4J (Perrin, Michel and Andréassian 2003).

Below the named rows, both arrays hold two rows for each day of delay: the ordinates of the two
unit hydrographs, and the water in transit along them.

A whole day is too long a chain of operations for a processor to overlap with the next. Nothing
flows back from the routing to the soil, so each part runs through a spell of days in its own loop.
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
def _percolation(store: Vector, fullness: Vector) -> Vector:
    """store * (1 - (1 + (4/9 * fullness)**4) ** -0.25), within 1e-16 of the store."""
    z = (fullness * fullness) * (fullness * fullness)
    z2, c = z * z, _PERCOLATION_SERIES
    low, high = c[0] + z * c[1] + z2 * (c[2] + z * c[3]), c[4] + z * c[5] + z2 * c[6]
    return store * z * (low + z2 * z2 * high)


@inline
def _produce(
    parameters: Rows, store: Vector, net_rain: Vector, rise: Vector, run: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """The production store's day: its new depth, evaporation, percolation and effective rain.

    Net rain is negative on a day of net evaporation. tanh(|net_rain| / x1) is rise / run.
    """
    capacity = parameters[PARAMETER.production_capacity]
    per_capacity, wet = parameters[PARAMETER.per_production_capacity], net_rain > 0.0
    # Evaporation follows the law of rain, with the empty share in place of the full one.
    fullness = store * per_capacity
    share = where(wet, fullness, 1.0 - fullness)
    change = capacity * rise * (1.0 - share * share) / (run + share * rise)
    change = minimum(change, where(wet, net_rain, store))
    store = where(wet, store + change, store - change)
    percolation = _percolation(store, store * per_capacity)
    effective = where(wet, net_rain - change, 0.0) + percolation
    return store - percolation, where(wet, 0.0, change), percolation, effective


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
    rise, run, effective = scratch_rows(_SPELL), scratch_rows(_SPELL), scratch_rows(_SPELL)
    for lane in range(0, state.shape[1], LANES):
        coefficients, stores = rows(parameters, lane), rows(state, lane)
        output, total = rows(outputs, lane), rows(totals, lane)
        time_base = coefficients[PARAMETER.time_base]
        slow_days, direct_days = _whole_days(time_base), _whole_days(2.0 * time_base)
        production, routing = stores[STORE.production], stores[STORE.routing]
        for first in range(0, len(rains), _SPELL):
            spell = range(first, min(first + _SPELL, len(rains)))

            for day in spell:
                rain, pet = series_at(rains, day, lane), series_at(pets, day, lane)
                depth = abs(rain - pet) * coefficients[PARAMETER.per_production_capacity]
                rise[day - first], run[day - first] = tanh_fraction(depth)
                total[TOTAL.rain] += rain

            for day in spell:
                rain, pet = series_at(rains, day, lane), series_at(pets, day, lane)
                production, from_store, percolation, effective[day - first] = _produce(
                    coefficients, production, rain - pet, rise[day - first], run[day - first]
                )
                evaporation = minimum(rain, pet) + from_store
                total[TOTAL.evaporation] += evaporation
                keep(output, kept[OUTPUT.evaporation], day, evaporation)
                keep(output, kept[OUTPUT.percolation], day, percolation)
                keep(output, kept[OUTPUT.production], day, production)
                keep(output, kept[OUTPUT.storage], day, production)

            exchange = _exchange(coefficients, routing)
            for day in spell:
                slow = _convolve(coefficients, stores, 0, slow_days, effective[day - first])
                direct = _convolve(coefficients, stores, 1, direct_days, effective[day - first])
                routing, runoff, loss = _route(coefficients, routing, slow, direct, exchange)
                exchange = _exchange(coefficients, routing)  # tomorrow's: its root is slow
                total[TOTAL.runoff] += runoff
                total[TOTAL.deep_loss] += loss
                keep(output, kept[OUTPUT.runoff], day, runoff)
                keep(output, kept[OUTPUT.deep_loss], day, loss)
                keep(output, kept[OUTPUT.routing], day, routing)
                if kept[OUTPUT.storage] >= 0:
                    storage = output[kept[OUTPUT.storage] + day] + routing
                    for row in range(_TRANSIT, len(state)):
                        storage += stores[row]
                    output[kept[OUTPUT.storage] + day] = storage
        stores[STORE.production], stores[STORE.routing] = production, routing
