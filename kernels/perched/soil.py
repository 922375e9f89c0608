"""What the depth of the water table means for a segment's soil.

Above the table, at depth d, water is hydrostatic: in a layer, θ(z) = f - a (d - z).
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.perched.arrays import (
    CONDUCTIVITY,
    RETENTION,
    SCALAR,
    Slope,
    conductivity_layer,
    retention_layer,
)
from gilgai.kernels.vector import Vector, broadcast, maximum, minimum, sqrt, where

# The thesis's Table 5.2, in mm: the least W of each layer, and its W = a d² + b d + c.
# The last c is as printed, and should be 228.3.
PUBLISHED = (
    (217.4, -0.00012, 0.0, 220.1),
    (212.9, -0.000095, -0.0075, 220.7),
    (206.5, -0.00008, -0.015, 221.6),
    (193.2, -0.000025, -0.0535, 222.3),
)


@inline
def _derived_depth(slope: Slope, water: Vector) -> Vector:
    top = deficit = drainable = broadcast(0.0)
    steepness = broadcast(1.0)
    for index in range(slope.setup.retention_layers):
        layer = retention_layer(slope, index)
        reached = water < layer[RETENTION.water_at_top]
        top = where(reached, layer[RETENTION.top], top)
        deficit = where(reached, layer[RETENTION.water_at_top] - water, deficit)
        drainable = where(reached, layer[RETENTION.yield_at_top], drainable)
        steepness = where(reached, layer[RETENTION.slope], steepness)
    root = sqrt(drainable * drainable + 2.0 * steepness * deficit)
    return top + 2.0 * deficit / (drainable + root)


@inline
def _published_depth(water: Vector) -> Vector:
    held = 1e3 * water
    a = b = c = broadcast(0.0)
    reached = held == held
    for least, band_a, band_b, band_c in PUBLISHED:
        a, b, c = where(reached, band_a, a), where(reached, band_b, b), where(reached, band_c, c)
        reached = held < least
    return 1e-3 * (-b - sqrt(maximum(b * b - 4.0 * a * (c - held), 0.0))) / (2.0 * a)


@inline
def table_depth(slope: Slope, water: Vector) -> Vector:
    depth = _published_depth(water) if slope.setup.published else _derived_depth(slope, water)
    base = slope.scalars[SCALAR.base]
    depth = where(water <= slope.scalars[SCALAR.drained], base, minimum(depth, base))
    return where(water >= slope.scalars[SCALAR.full], 0.0, depth)


@inline
def specific_yield(slope: Slope, depth: Vector) -> Vector:
    total = broadcast(0.0)
    for index in range(slope.setup.retention_layers):
        layer = retention_layer(slope, index)
        above = minimum(depth, layer[RETENTION.bottom]) - layer[RETENTION.top]
        total += layer[RETENTION.slope] * maximum(above, 0.0)
    return total


@inline
def transmissivity(slope: Slope, depth: Vector) -> Vector:
    """Before the segment's own factor."""
    total = broadcast(0.0)
    for index in range(slope.setup.conductivity_layers):
        layer = conductivity_layer(slope, index)
        below = layer[CONDUCTIVITY.bottom] - maximum(depth, layer[CONDUCTIVITY.top])
        total += layer[CONDUCTIVITY.value] * maximum(below, 0.0)
    return total


@inline
def topsoil_deficit(slope: Slope, water: Vector, depth: Vector) -> Vector:
    """The topsoil's empty pores. Drying that goes on once the table is gone empties these first."""
    total = maximum(slope.scalars[SCALAR.drained] - water, 0.0)
    for index in range(slope.setup.retention_layers):
        layer = retention_layer(slope, index)
        upper = maximum(depth - layer[RETENTION.top], 0.0)
        lower = maximum(depth - layer[RETENTION.topsoil_bottom], 0.0)
        total += 0.5 * layer[RETENTION.slope] * (upper - lower) * (upper + lower)
    return minimum(total, slope.scalars[SCALAR.topsoil_pores])
