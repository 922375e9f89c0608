"""One explicit sub-step: Dupuit-Forchheimer flow between segments, then each one's balance."""

import math

from gilgai.kernels.compiler import inline
from gilgai.kernels.perched.arrays import LAW, SCALAR, SEGMENT, STORE, Slope, segment, stores
from gilgai.kernels.perched.infiltration import follow_storm, infiltrate
from gilgai.kernels.perched.soil import specific_yield, table_depth, transmissivity
from gilgai.kernels.vector import Mask, Vector, broadcast, maximum, minimum, where

_SHALLOWEST = 0.01  # m; specific yield vanishes at the surface, where no step would be stable


@inline
def _mean_conductivity(slope: Slope, carried: Vector, depth: Vector) -> Vector:
    thickness = slope.scalars[SCALAR.base] - depth
    return where(thickness > 0.0, carried / thickness, slope.scalars[SCALAR.bottom_conductivity])


@inline
def _stable_step(slope: Slope, index: int, response: Vector) -> Vector:
    """`response` is the change in a segment's outflow with the height of its table."""
    depth = maximum(stores(slope, index)[STORE.depth], _SHALLOWEST)
    return segment(slope, index)[SEGMENT.area] * specific_yield(slope, depth) / response


@inline
def find_flows(slope: Slope) -> Vector:
    """Set the flow down through each face, in m³/day. Gives the longest stable sub-step."""
    last, greatest = slope.setup.segments - 1, slope.scalars[SCALAR.greatest_conductivity]
    depth, factor = stores(slope, 0)[STORE.depth], segment(slope, 0)[SEGMENT.factor]
    carried, response, longest = transmissivity(slope, depth), broadcast(0.0), broadcast(math.inf)
    for index in range(last):
        face, next_depth = segment(slope, index), stores(slope, index + 1)[STORE.depth]
        next_carried = transmissivity(slope, next_depth)
        next_factor = segment(slope, index + 1)[SEGMENT.factor]
        gradient = face[SEGMENT.face_slope] + (next_depth - depth) * face[SEGMENT.per_spacing]
        if slope.setup.centred:
            upper = factor * _mean_conductivity(slope, carried, depth)
            lower = next_factor * _mean_conductivity(slope, next_carried, next_depth)
            thickness = slope.scalars[SCALAR.base] - 0.5 * (depth + next_depth)
            through = 0.5 * (upper + lower) * thickness
        else:
            through = where(gradient > 0.0, factor * carried, next_factor * next_carried)
        slope.flows[index] = face[SEGMENT.face_width] * through * gradient

        width = face[SEGMENT.face_width] * maximum(factor, next_factor)
        spreading = width * maximum(carried, next_carried) * face[SEGMENT.per_spacing]
        response += spreading + width * greatest * maximum(gradient, 0.0)
        longest = minimum(longest, _stable_step(slope, index, response))
        response = spreading + width * greatest * maximum(-gradient, 0.0)
        depth, factor, carried = next_depth, next_factor, next_carried

    outlet = segment(slope, last)
    draining = outlet[SEGMENT.face_width] * factor * outlet[SEGMENT.face_slope]
    slope.flows[last] = draining * carried
    return minimum(longest, _stable_step(slope, last, response + draining * greatest))


@inline
def limit_flows(slope: Slope, days: Vector) -> None:
    """Turn the flows into volumes, and let no segment give more than it can drain."""
    above = broadcast(0.0)
    for index in range(slope.setup.segments):
        below = slope.flows[index] * days
        drainable = maximum(stores(slope, index)[STORE.water] - slope.scalars[SCALAR.drained], 0.0)
        available = segment(slope, index)[SEGMENT.area] * drainable
        leaving = maximum(below, 0.0) - minimum(above, 0.0)
        share = where(leaving > available, available / leaving, 1.0)
        if index:
            slope.flows[index - 1] = where(above < 0.0, share * above, above)
        above = where(below > 0.0, share * below, below)
    slope.flows[slope.setup.segments - 1] = above


@inline
def settle(
    slope: Slope, moving: Mask, days: Vector, rain: Vector, demand: Vector
) -> tuple[Vector, Vector, Vector]:
    """Balance each segment from the divide down, given the sub-step's depths of weather.

    Gives the volumes of throughflow, overland flow and evaporation.
    """
    scalars, law = slope.scalars, slope.setup.law
    inflow = run_on = evaporation = broadcast(0.0)
    for index in range(slope.setup.segments):
        segment_rows, store = segment(slope, index), stores(slope, index)
        water = store[STORE.water] + (inflow - slope.flows[index]) * segment_rows[SEGMENT.per_area]
        surface = store[STORE.ponded] + rain + run_on * segment_rows[SEGMENT.per_area]

        from_surface = minimum(surface, demand)
        spare = maximum(water - scalars[SCALAR.minimum_storage], 0.0)
        from_soil = minimum(demand - from_surface, spare)
        surface -= from_surface
        entering = infiltrate(slope, store, segment_rows[SEGMENT.factor], surface, days)
        water = water - from_soil + entering
        returned = maximum(water - scalars[SCALAR.full], 0.0)
        water = minimum(water, scalars[SCALAR.full])
        standing = surface - entering + returned
        ponded = minimum(standing, scalars[SCALAR.detention_capacity])

        store[STORE.water] = where(moving, water, store[STORE.water])
        store[STORE.ponded] = where(moving, ponded, store[STORE.ponded])
        store[STORE.depth] = where(moving, table_depth(slope, water), store[STORE.depth])
        if law in (LAW.philip, LAW.smith):
            follow_storm(slope, store, moving, surface > 0.0, entering - returned, days)
        inflow, run_on = slope.flows[index], (standing - ponded) * segment_rows[SEGMENT.area]
        evaporation += (from_surface + from_soil) * segment_rows[SEGMENT.area]
    return where(moving, inflow, 0.0), where(moving, run_on, 0.0), where(moving, evaporation, 0.0)
