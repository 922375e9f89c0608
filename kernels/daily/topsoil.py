"""Wetting and runoff, which Jones (1969) took unchanged from Boughton (1968)."""

from gilgai.kernels.compiler import inline
from gilgai.kernels.maths import tanh
from gilgai.kernels.vector import Vector, any_lane, broadcast, maximum, minimum, where


@inline
def fill(store: Vector, capacity: Vector, supply: Vector) -> tuple[Vector, Vector]:
    """A store's new content, and its overflow."""
    return minimum(store + supply, capacity), maximum(store + supply - capacity, 0.0)


@inline
def drainage_excess(drainage: Vector, capacity: Vector, inflow: Vector) -> Vector:
    """Water above the drainage store's capacity. It counts only on days that the store is fed."""
    return where(inflow > 0.0, maximum(drainage - capacity, 0.0), 0.0)


@inline
def surface_runoff(excess: Vector, infiltration_rate: Vector) -> Vector:
    """Q = X - F tanh(X / F)."""
    if not any_lane(excess != 0.0):
        return broadcast(0.0)
    runoff = maximum(excess - infiltration_rate * tanh(excess / infiltration_rate), 0.0)
    return where(excess != 0.0, runoff, 0.0)
