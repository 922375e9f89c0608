"""The Australian Water Balance Model (Boughton 2004).

The three soil stores and their capacities are held as depths over the whole catchment.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names, store_outputs
from gilgai.kernels.daily.loop import daily_kernel
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, broadcast, maximum, minimum

PARAMETER = row_names(
    *("area_1", "area_2", "area_3", "volume_1", "volume_2", "volume_3"),
    *("baseflow_index", "baseflow_recession", "surface_recession"),
)
STORE = row_names("soil_1", "soil_2", "soil_3", "groundwater", "surface")
OUTPUT = store_outputs(("baseflow", "excess"), STORE)


@inline
def step(parameters: Rows, state: Rows, rain: Vector, pet: Vector) -> tuple[Vector, ...]:
    excess = evaporation = broadcast(0.0)
    for part in range(3):
        area = parameters[PARAMETER.area_1 + part]
        soil = state[STORE.soil_1 + part] + area * rain
        taken = minimum(soil, area * pet)
        overflow = maximum(soil - taken - parameters[PARAMETER.volume_1 + part], 0.0)
        state[STORE.soil_1 + part] = soil - taken - overflow
        evaporation += taken
        excess += overflow

    recharge = parameters[PARAMETER.baseflow_index] * excess
    groundwater = state[STORE.groundwater] + recharge
    surface = state[STORE.surface] + (excess - recharge)
    baseflow = (1.0 - parameters[PARAMETER.baseflow_recession]) * groundwater
    quickflow = (1.0 - parameters[PARAMETER.surface_recession]) * surface
    state[STORE.groundwater] = groundwater - baseflow
    state[STORE.surface] = surface - quickflow
    stores = (state[0], state[1], state[2], state[3], state[4])
    return (baseflow + quickflow, evaporation, broadcast(0.0), baseflow, excess, *stores)


advance = daily_kernel(step)
