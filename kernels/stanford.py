"""The land phase of the Stanford Watershed Model IV, in the form of HSPF's PWATER.

Depths are mm on pervious ground, and rates are per step. The odd thresholds are HSPF's, in inches.
"""

import math

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import TOTAL, Clock, row_names, store_outputs
from gilgai.kernels.daily.topsoil import fill
from gilgai.kernels.maths import exp, power
from gilgai.kernels.memory import Floats, Integers, Rows, rows, series_at
from gilgai.kernels.vector import LANES, Vector, any_lane, broadcast, maximum, minimum, where

PARAMETER = row_names(
    "interception_capacity",
    "per_upper_zone_nominal",
    "per_lower_zone_nominal",
    "nominal_infiltration",
    "interflow_ratio",
    "equilibrium_detention",  # under a supply of 1 mm a step
    "overland_conveyance",  # the flow from a depth of 1 mm
    "interflow_inflow_release",  # the share of a step's inflow that leaves within it
    "interflow_store_release",
    "percolation_scale",
    "leakage_fraction",
    "groundwater_release",
    "groundwater_variability",
    "nominal_opportunity",  # for evaporation from the lower zone
    "vegetated_fraction",
    "impervious_fraction",
)
STORE = row_names(
    "interception",
    "surface_detention",
    "upper_zone",
    "lower_zone",
    "interflow_store",
    "groundwater",
)
STATE = row_names(
    *STORE._fields,
    "groundwater_slope",
    "reference_wetness",  # of the lower zone, when its share was last worked out
    "lower_zone_share",
    "evaporation_opportunity",
)
OUTPUT = store_outputs(("overland_flow", "interflow", "baseflow", "infiltration"), STORE)
NO_REFERENCE = -1.0  # far from every wetness
DETENTION_EXPONENT, OVERLAND_EXPONENT = 0.6, 1.667

INCH = 25.4  # mm
_LEAST_DETENTION = 0.0002 * INCH
_LEAST_INTERFLOW = 0.00002 * INCH
_LEAST_SLOPE = 0.0001 * INCH
_LEAST_UPPER_ZONE = 0.001 * INCH
_LEAST_LOWER_ZONE = 0.02 * INCH
_STORE_COUNT = len(STORE)
_DAY = 86400  # seconds
_LN2 = math.log(2)


@inline
def taper(index: Vector) -> Vector:
    return power(1.0 + index, -index)


@inline
def excess(supply: Vector, mean_capacity: Vector) -> Vector:
    """The supply above a capacity that is spread evenly from nothing to twice its mean."""
    partial = supply * supply / (4.0 * mean_capacity)
    return where(supply < 2.0 * mean_capacity, partial, supply - mean_capacity)


@inline
def divide_supply(
    swm4: bool, parameters: Rows, supply: Vector, lower_wetness: Vector
) -> tuple[Vector, Vector]:
    """What does not infiltrate, and the part of that which cannot become interflow either."""
    doubling = exp(_LN2 * lower_wetness)
    if swm4:
        square = doubling * doubling
        resistance = minimum(minimum(square * square, 4.0 * square), 64.0) * (1 / 16)
    else:
        resistance = maximum(lower_wetness * lower_wetness, 1e-6)
    capacity = parameters[PARAMETER.nominal_infiltration] / resistance
    ratio = maximum(parameters[PARAMETER.interflow_ratio] * doubling, 1.0001)
    return excess(supply, capacity), excess(supply, capacity * ratio)


@inline
def upper_zone_share(wetness: Vector) -> Vector:
    tapered = taper(where(wetness < 2.0, 3.0 - wetness, 2.0 * wetness - 3.0))
    return where(wetness < 2.0, 1.0 - 0.5 * wetness * tapered, tapered)


@inline
def lower_zone_share(wetness: Vector) -> Vector:
    tapered = taper(where(wetness <= 1.0, 2.5 - 1.5 * wetness, 1.5 * wetness - 0.5))
    return where(wetness <= 1.0, 1.0 - wetness * tapered, tapered)


@inline
def overland_outflow(parameters: Rows, detention: Vector, surface_water: Vector) -> Vector:
    routed = surface_water > _LEAST_DETENTION
    if not any_lane(routed):
        return surface_water
    mean = 0.5 * (detention + surface_water)
    supply = power(maximum(surface_water - detention, 0.0), DETENTION_EXPONENT)
    filled = minimum(mean / (parameters[PARAMETER.equilibrium_detention] * supply), 1.0)
    outlet_depth = mean * (1.0 + 0.6 * filled * filled * filled)
    flow = parameters[PARAMETER.overland_conveyance] * power(outlet_depth, OVERLAND_EXPONENT)
    return where(routed, minimum(flow, surface_water), surface_water)


@inline
def drain_interflow(parameters: Rows, state: Rows, inflow: Vector) -> Vector:
    store = state[STATE.interflow_store]
    water = store + inflow
    outflow = (
        parameters[PARAMETER.interflow_inflow_release] * inflow
        + parameters[PARAMETER.interflow_store_release] * store
    )
    flows = water > _LEAST_INTERFLOW
    state[STATE.interflow_store] = where(flows, maximum(water - outflow, 0.0), 0.0)
    state[STATE.upper_zone] += where(flows, 0.0, water)
    return where(flows, outflow, 0.0)


@inline
def percolate(parameters: Rows, state: Rows, inflow: Vector, lower_wetness: Vector) -> Vector:
    """Fill the upper zone, and drain it by how much wetter than the lower zone it was before."""
    lead = state[STATE.upper_zone] * parameters[PARAMETER.per_upper_zone_nominal] - lower_wetness
    upper_zone = state[STATE.upper_zone] + inflow
    potential = parameters[PARAMETER.percolation_scale] * lead * (lead * lead)
    percolation = where(lead > 0.01, minimum(potential, upper_zone), 0.0)
    state[STATE.upper_zone] = upper_zone - percolation
    return percolation


@inline
def wet_lower_zone(state: Rows, inflow: Vector, wetness: Vector) -> Vector:
    """Gives the inflow that passes through."""
    stale = (inflow > 0.0) & (abs(wetness - state[STATE.reference_wetness]) > 0.02)
    if any_lane(stale):
        share = lower_zone_share(wetness)
        state[STATE.lower_zone_share] = where(stale, share, state[STATE.lower_zone_share])
        state[STATE.reference_wetness] = where(stale, wetness, state[STATE.reference_wetness])
    state[STATE.lower_zone] += state[STATE.lower_zone_share] * inflow
    return (1.0 - state[STATE.lower_zone_share]) * inflow


@inline
def drain_groundwater(parameters: Rows, state: Rows, recharge: Vector, new_day: bool) -> Vector:
    slope, store = state[STATE.groundwater_slope] + recharge, state[STATE.groundwater]
    if new_day:
        slope = where(slope > _LEAST_SLOPE, 0.97 * slope, 0.0)
    steepening = 1.0 + parameters[PARAMETER.groundwater_variability] * slope
    water = store + recharge
    baseflow = minimum(parameters[PARAMETER.groundwater_release] * steepening * store, water)
    state[STATE.groundwater_slope] = slope
    state[STATE.groundwater] = water - baseflow
    return baseflow


@inline
def evaporate(parameters: Rows, state: Rows, pet: Vector) -> Vector:
    from_canopy = minimum(state[STATE.interception], pet)
    demand = pet - from_canopy

    upper_zone = state[STATE.upper_zone]
    reach = minimum(0.5 * upper_zone * parameters[PARAMETER.per_upper_zone_nominal], 1.0)
    from_upper_zone = where(
        upper_zone > _LEAST_UPPER_ZONE, minimum(demand * reach, upper_zone), 0.0
    )
    demand -= from_upper_zone

    # The opportunity varies evenly over the catchment, from nothing to this.
    most = state[STATE.evaporation_opportunity]
    met = where(demand >= most, 0.5 * most, demand - demand * demand / (2.0 * most))
    available = maximum(state[STATE.lower_zone] - _LEAST_LOWER_ZONE, 0.0)
    from_lower_zone = minimum(parameters[PARAMETER.vegetated_fraction] * met, available)

    state[STATE.interception] -= from_canopy
    state[STATE.upper_zone] = upper_zone - from_upper_zone
    state[STATE.lower_zone] -= from_lower_zone
    return from_canopy + from_upper_zone + from_lower_zone


@inline
def step(
    swm4: bool, parameters: Rows, state: Rows, rain: Vector, pet: Vector, new_day: bool
) -> tuple[Vector, ...]:
    """Gives evaporation, deep loss, overland flow, interflow, baseflow and infiltration."""
    lower_wetness = state[STATE.lower_zone] * parameters[PARAMETER.per_lower_zone_nominal]
    state[STATE.interception], throughfall = fill(
        state[STATE.interception], parameters[PARAMETER.interception_capacity], rain
    )
    detention = state[STATE.surface_detention]
    supply = throughfall + detention

    infiltration = overland_flow = to_interflow = to_upper_zone = broadcast(0.0)
    if any_lane(supply != 0.0):
        rejected, on_surface = divide_supply(swm4, parameters, supply, lower_wetness)
        share = upper_zone_share(
            state[STATE.upper_zone] * parameters[PARAMETER.per_upper_zone_nominal]
        )
        infiltration = supply - rejected
        to_upper_zone = share * rejected
        to_interflow = (1.0 - share) * (rejected - on_surface)
        surface_water = (1.0 - share) * on_surface
        overland_flow = overland_outflow(parameters, detention, surface_water)
        state[STATE.surface_detention] = maximum(surface_water - overland_flow, 0.0)

    interflow = drain_interflow(parameters, state, to_interflow)
    percolation = percolate(parameters, state, to_upper_zone, lower_wetness)
    drainage = wet_lower_zone(state, infiltration + percolation, lower_wetness)
    deep_loss = parameters[PARAMETER.leakage_fraction] * drainage
    recharge = (1.0 - parameters[PARAMETER.leakage_fraction]) * drainage
    baseflow = drain_groundwater(parameters, state, recharge, new_day)

    if new_day:
        wetness = state[STATE.lower_zone] * parameters[PARAMETER.per_lower_zone_nominal]
        state[STATE.evaporation_opportunity] = parameters[PARAMETER.nominal_opportunity] * wetness
    evaporation = evaporate(parameters, state, pet) if any_lane(pet != 0.0) else broadcast(0.0)
    return evaporation, deep_loss, overland_flow, interflow, baseflow, infiltration


@inline
def _added(a: tuple[Vector, ...], b: tuple[Vector, ...]) -> tuple[Vector, ...]:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]


@inline
def _keep(output: Rows, first: int, row: int, value: Vector) -> None:
    if first >= 0:
        output[first + row] = value


@kernel
def advance(
    setup: bool,
    parameters: Floats,
    state: Floats,
    clock: Clock,
    forcing: tuple[Floats, ...],
    kept: Integers,
    outputs: Floats,
    totals: Floats,
    outcome: Floats,
) -> None:
    """The lane contract. `setup` is whether infiltration follows SWM IV's law, not HSPF's."""
    rain, pet = forcing
    keeps_more_than_runoff = False
    for index in range(1, len(kept)):
        keeps_more_than_runoff |= kept[index] >= 0
    for lane in range(0, state.shape[1], LANES):
        coefficients, stores = rows(parameters, lane), rows(state, lane)
        output, total = rows(outputs, lane), rows(totals, lane)
        time_of_day = (clock.start + clock.elapsed) % _DAY
        for row in range(len(rain) // clock.substeps):
            fallen = zero = broadcast(0.0)
            sums = (zero, zero, zero, zero, zero, zero)
            for now in range(row * clock.substeps, (row + 1) * clock.substeps):
                new_day = time_of_day < clock.step or clock.elapsed + now == 0
                depth, demand = series_at(rain, now, lane), series_at(pet, now, lane)
                sums = _added(sums, step(setup, coefficients, stores, depth, demand, new_day))
                fallen += depth
                time_of_day += clock.step
                if time_of_day >= _DAY:
                    time_of_day -= _DAY

            impervious = coefficients[PARAMETER.impervious_fraction]
            pervious = 1.0 - impervious
            evaporation, deep_loss = pervious * sums[0], pervious * sums[1]
            overland_flow = pervious * sums[2] + impervious * fallen
            interflow, baseflow = pervious * sums[3], pervious * sums[4]
            runoff = overland_flow + interflow + baseflow
            total[TOTAL.rain] += fallen
            total[TOTAL.runoff] += runoff
            total[TOTAL.evaporation] += evaporation
            total[TOTAL.deep_loss] += deep_loss
            _keep(output, kept[0], row, runoff)
            if not keeps_more_than_runoff:
                continue

            storage = stores[0]
            for store in range(1, _STORE_COUNT):
                storage += stores[store]
            fluxes = (
                evaporation,
                deep_loss,
                overland_flow,
                interflow,
                baseflow,
                pervious * sums[5],
            )
            for index in range(len(fluxes)):
                _keep(output, kept[1 + index], row, fluxes[index])
            for store in range(_STORE_COUNT):
                _keep(output, kept[1 + len(fluxes) + store], row, stores[store])
            _keep(output, kept[len(kept) - 1], row, pervious * storage)
