"""The daily process: a Markov chain over classes of depth, and a depth within the class."""

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.rainfall.lookup import gather_pair
from gilgai.kernels.rainfall.quantiles import interpolate, locate
from gilgai.kernels.random import RandomStates, load_state, next_bits, store_state, two_uniforms
from gilgai.kernels.vector import LANES, Vector, broadcast, floor, where

_COIN_CELLS = 1024.0  # the place within so small a cell says next to nothing of the whole number


@inline
def _state_of(depth: Vector, lower_bounds: Floats, classes: int) -> Vector:
    state = broadcast(0.0)
    for wet_class in range(classes):
        state += where(depth >= lower_bounds[wet_class], 1.0, 0.0)
    return state


@inline
def _next_state(state: Vector, uniform: Vector, cumulative: Floats, classes: int) -> Vector:
    # Inversion, not an alias table: correlated uniforms must give correlated states.
    following = broadcast(0.0)
    for pair in range((classes + 1) // 2):
        first, second = gather_pair(cumulative[pair], state + state)
        following += where(uniform > first, 1.0, 0.0) + where(uniform > second, 1.0, 0.0)
    return following


@kernel
def draw_days(
    month_starts: Integers,
    classes: Integers,
    lower_bounds: Floats,
    cumulative: Floats,
    depths: Floats,
    storm_carries: Floats,
    uniforms: Floats,
    random_states: RandomStates,
    last_depth: Floats,
    rain: Floats,
    totals: Floats,
) -> None:
    """Fill a year of daily `rain` (days, lanes) and its monthly `totals` (12, lanes), in mm.

    State 0 is dry, and a month has `classes[month]` wet states above it, which start at
    `lower_bounds`. The chance of going from a state to k or below is at
    `cumulative[month, k // 2, 2 * state + k % 2]`. `depths[month]` holds a table of quantiles
    for each state. `last_depth` (1, lanes) carries the chain from year to year. A day uses one
    random number, wet or dry, or two rows of `uniforms` unless that is empty.

    After a day in the top class, with the chance `storm_carries[month]`, the next state is chosen
    by how high in its class that day was. So the heaviest days come in the longest storms, while
    the chances of the states stay as they are.
    """
    for lane in range(0, rain.shape[1], LANES):
        random = load_state(rows(random_states, lane))
        depth = rows(last_depth, lane)[0]
        days, given = rows(rain, lane), rows(uniforms, lane)
        for month in range(12):
            count, chances, tables = classes[month], cumulative[month], depths[month]
            # Months differ in their classes, so it is the depth that crosses between them.
            state = _state_of(depth, lower_bounds, count)
            carry, carry_chance, height = storm_carries[month], broadcast(0.0), broadcast(0.0)
            for day in range(month_starts[month], month_starts[month + 1]):
                if len(uniforms):
                    for_state, for_depth = given[2 * day], given[2 * day + 1]
                else:
                    bits, random = next_bits(random)
                    for_state, for_depth = two_uniforms(bits)
                coin = _COIN_CELLS * for_depth
                for_state = where(coin - floor(coin) < carry_chance, height, for_state)
                state = _next_state(state, for_state, chances, count)
                carry_chance, height = where(state == count, carry, 0.0), 1.0 - for_depth
                days[day] = locate(state, for_depth)
            # A second pass is faster: its days do not wait for each other, as the chain's do.
            total = broadcast(0.0)
            for day in range(month_starts[month], month_starts[month + 1]):
                depth = interpolate(tables, days[day])
                days[day] = depth
                total += depth
            rows(totals, lane)[month] = total
        rows(last_depth, lane)[0] = depth
        store_state(rows(random_states, lane), random)
