"""What a reservoir gains and loses in a step, before it supplies anything."""

from typing import NamedTuple

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats
from gilgai.kernels.vector import Vector, broadcast, maximum, minimum

# The columns of a schedule, which has a row for each step.
STEP = row_names("demand_share", "days", "environmental", "seepage", "seepage_depth")

MET_SHARE = 1.0 - 1e-12  # a supply of so much of the demand is short only by rounding


class Rules(NamedTuple):
    area: Floats  # hinges, by storage
    least_area: float
    per_catchment_area: float  # zero if the inflow already leaves the lake out
    dead_storage: float
    sediment: float  # each day
    environmental_share: float
    restrictions: Floats  # rows of the fullness below which it holds, and the share supplied


@inline
def hinged(hinges: Floats, x: Vector) -> Vector:
    """A broken line from zero. Each row is where it bends, and the change in its slope."""
    y = broadcast(0.0)
    for point in range(len(hinges)):
        y += hinges[point, 1] * maximum(x - hinges[point, 0], 0.0)
    return y


@inline
def before_supply(
    rules: Rules, today: Floats, inputs: tuple[Vector, ...], storage: Vector, silt: Vector
) -> tuple[Vector, ...]:
    """From a row of the schedule, and the step's inflow, rain and evaporation.

    Gives the water that is left and the part of it that is dead; then the five fluxes.
    """
    gross_inflow, rain_depth, evaporation_depth = inputs
    dead = maximum(rules.dead_storage - silt, 0.0)
    area = rules.least_area + hinged(rules.area, storage + silt)
    inflow = gross_inflow * maximum(1.0 - area * rules.per_catchment_area, 0)
    rain = area * rain_depth
    water = storage + inflow + rain
    evaporation = minimum(water, area * evaporation_depth)
    seepage = minimum(water - evaporation, today[STEP.seepage] + area * today[STEP.seepage_depth])
    water = water - evaporation - seepage
    owed = today[STEP.environmental] + rules.environmental_share * inflow
    environmental = minimum(maximum(water - dead, 0.0), owed)
    return water - environmental, dead, inflow, rain, evaporation, seepage, environmental
