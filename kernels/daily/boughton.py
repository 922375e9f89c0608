"""Boughton (1968), with a linear groundwater store fed by the subsoil's losses."""

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names, store_outputs
from gilgai.kernels.daily.loop import daily_kernel
from gilgai.kernels.daily.topsoil import drainage_excess, fill, surface_runoff
from gilgai.kernels.maths import exp
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, any_lane, broadcast, minimum, where

PARAMETER = row_names(
    "interception_capacity",
    "upper_soil_capacity",
    "drainage_capacity",
    "subsoil_capacity",
    "percolation_threshold",
    "subsoil_retention",
    "max_infiltration",
    "min_infiltration",
    "infiltration_decay",
    "upper_evaporation_fraction",
    "recharge_fraction",
    "baseflow_recession",
    "upper_evaporation_limit",  # max_evaporation / upper_soil_capacity
    "subsoil_evaporation_limit",  # max_evaporation / subsoil_capacity
)
STORE = row_names("interception", "upper_soil", "drainage", "subsoil", "groundwater")
OUTPUT = store_outputs(("baseflow", "infiltration", "excess"), STORE)

FULL_SUBSOIL_MARGIN = 0.00254  # mm/day: a hundredth of a point keeps the rate above zero


@inline
def infiltration_rate(parameters: Rows, subsoil: Vector) -> Vector:
    least = parameters[PARAMETER.min_infiltration]
    decay = exp(-parameters[PARAMETER.infiltration_decay] * subsoil)
    return least + where(
        subsoil >= parameters[PARAMETER.subsoil_capacity],
        FULL_SUBSOIL_MARGIN,
        (parameters[PARAMETER.max_infiltration] - least) * decay,
    )


@inline
def step(parameters: Rows, state: Rows, rain: Vector, pet: Vector) -> tuple[Vector, ...]:
    interception, throughfall = fill(
        state[STORE.interception], parameters[PARAMETER.interception_capacity], rain
    )
    upper_soil, overflow = fill(
        state[STORE.upper_soil], parameters[PARAMETER.upper_soil_capacity], throughfall
    )
    drainage, subsoil = state[STORE.drainage] + overflow, state[STORE.subsoil]

    excess = drainage_excess(drainage, parameters[PARAMETER.drainage_capacity], overflow)
    quickflow = broadcast(0.0)
    if any_lane(excess != 0.0):
        quickflow = surface_runoff(excess, infiltration_rate(parameters, subsoil))
    drainage -= quickflow

    from_interception = minimum(interception, pet)
    demand, share = pet - from_interception, parameters[PARAMETER.upper_evaporation_fraction]
    upper_limit = parameters[PARAMETER.upper_evaporation_limit] * upper_soil
    subsoil_limit = parameters[PARAMETER.subsoil_evaporation_limit] * subsoil
    from_upper_soil = minimum(share * minimum(demand, upper_limit), upper_soil)
    from_subsoil = minimum((1.0 - share) * minimum(demand, subsoil_limit), subsoil)
    interception -= from_interception
    upper_soil -= from_upper_soil
    subsoil -= from_subsoil

    infiltration = broadcast(0.0)
    if any_lane(drainage != 0.0):
        infiltration = minimum(drainage, infiltration_rate(parameters, subsoil))
    drainage -= infiltration
    subsoil, spill = fill(subsoil, parameters[PARAMETER.subsoil_capacity], infiltration)

    percolation = where(
        subsoil > parameters[PARAMETER.percolation_threshold],
        (1.0 - parameters[PARAMETER.subsoil_retention]) * subsoil,
        0.0,
    )
    subsoil -= percolation

    recharge = parameters[PARAMETER.recharge_fraction] * (spill + percolation)
    groundwater = state[STORE.groundwater] + recharge
    baseflow = (1.0 - parameters[PARAMETER.baseflow_recession]) * groundwater
    groundwater -= baseflow

    stores = (interception, upper_soil, drainage, subsoil, groundwater)
    for index in range(len(stores)):
        state[index] = stores[index]
    evaporation = from_interception + from_upper_soil + from_subsoil
    deep_loss = spill + percolation - recharge
    return (quickflow + baseflow, evaporation, deep_loss, baseflow, infiltration, excess, *stores)


advance = daily_kernel(step)
