"""Jones's (1969) form of Boughton's model, for small ungauged catchments."""

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names, store_outputs
from gilgai.kernels.daily.loop import daily_kernel
from gilgai.kernels.daily.topsoil import drainage_excess, fill, surface_runoff
from gilgai.kernels.maths import exp
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, maximum, minimum, where

PARAMETER = row_names(
    "interception_capacity",
    "upper_soil_capacity",
    "drainage_capacity",
    "max_infiltration",
    "infiltration_decay",
    "extra_wet_decay",  # 1/mm, added to that in subsoil wetter than WET_SUBSOIL
    "subsoil_capacity",
    "lossy_drainage",  # 1 or 0
)
STORE = row_names("interception", "upper_soil", "drainage", "subsoil")
OUTPUT = store_outputs(("infiltration", "excess", "infiltration_rate"), STORE)

MIN_INFILTRATION = 2.54  # mm/day
MAX_EVAPORATION = 8.89  # mm/day
NOMINAL_SUBSOIL = 254.0  # mm: full, as far as evaporation is concerned
WET_SUBSOIL = 203.2  # mm: where Jones's infiltration curves meet


@inline
def step(parameters: Rows, state: Rows, rain: Vector, pet: Vector) -> tuple[Vector, ...]:
    subsoil, upper_capacity = state[STORE.subsoil], parameters[PARAMETER.upper_soil_capacity]
    wet_decay = parameters[PARAMETER.extra_wet_decay] * maximum(subsoil - WET_SUBSOIL, 0.0)
    decay = exp(-parameters[PARAMETER.infiltration_decay] * subsoil - wet_decay)
    rate = MIN_INFILTRATION + (parameters[PARAMETER.max_infiltration] - MIN_INFILTRATION) * decay

    interception, throughfall = fill(
        state[STORE.interception], parameters[PARAMETER.interception_capacity], rain
    )
    upper_soil, overflow = fill(state[STORE.upper_soil], upper_capacity, throughfall)
    drainage = state[STORE.drainage] + overflow
    excess = drainage_excess(drainage, parameters[PARAMETER.drainage_capacity], overflow)
    runoff = surface_runoff(excess, rate)
    drainage -= runoff

    # Soil moisture limits evaporation only on dry days, as in Jones's listing.
    from_interception = minimum(interception, pet)
    dry = (rain == 0.0) & (interception == 0.0)
    demand = pet - from_interception
    upper_limit = MAX_EVAPORATION * upper_soil / upper_capacity
    upper_demand = where(dry, minimum(pet, upper_limit), demand)
    subsoil_demand = where(dry, minimum(pet, MAX_EVAPORATION / NOMINAL_SUBSOIL * subsoil), demand)

    # The listing empties the store before crediting the subsoil, which loses its last water.
    lost = (parameters[PARAMETER.lossy_drainage] > 0.0) & (rain == 0.0) & (drainage < rate)
    drained = minimum(drainage, rate)
    infiltration, destroyed = where(lost, 0.0, drained), where(lost, drained, 0.0)
    subsoil += infiltration

    from_upper_soil = minimum(0.5 * upper_demand, upper_soil)
    from_subsoil = minimum(0.5 * subsoil_demand, subsoil)
    subsoil, spill = fill(subsoil, parameters[PARAMETER.subsoil_capacity], -from_subsoil)
    stores = (
        interception - from_interception,
        upper_soil - from_upper_soil,
        drainage - drained,
        subsoil,
    )
    for index in range(len(stores)):
        state[index] = stores[index]
    evaporation = from_interception + from_upper_soil + from_subsoil
    return (runoff, evaporation, destroyed + spill, infiltration, excess, rate, *stores)


advance = daily_kernel(step)
