"""The antecedent precipitation index, as a leaking store that spills."""

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names, store_outputs
from gilgai.kernels.daily.loop import daily_kernel
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, broadcast, maximum

PARAMETER = row_names("capacity", "retention")
STORE = row_names("soil")
OUTPUT = store_outputs((), STORE)


@inline
def step(parameters: Rows, state: Rows, rain: Vector, pet: Vector) -> tuple[Vector, ...]:
    soil = state[STORE.soil]
    evaporation = (1.0 - parameters[PARAMETER.retention]) * soil
    soil += rain - evaporation
    runoff = maximum(soil - parameters[PARAMETER.capacity], 0.0)
    state[STORE.soil] = soil - runoff
    return runoff, evaporation, broadcast(0.0), state[STORE.soil]


advance = daily_kernel(step)
