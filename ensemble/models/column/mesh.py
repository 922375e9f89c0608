"""A column's nodes. Layers meet at nodes, and a layer's nodes stretch if its thickness varies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.errors import SettingsError
from gilgai.kernels.memory import Floats, Integers

# The default grading: elements grow from the surface's length by a share of their depth.
_TOP_ELEMENT, _GROWTH, _LONGEST_ELEMENT = 0.005, 0.12, 0.05  # m, 1, m


@dataclass(frozen=True)
class Mesh:
    depths: Floats
    boundaries: Integers  # the node at the top of each layer, and the base's

    def lengths(self, thicknesses: Sequence[Floats]) -> Floats:
        """Each member's elements, as (elements, members)."""
        layer = np.repeat(np.arange(len(thicknesses)), np.diff(self.boundaries))
        shares = np.diff(self.depths) / np.diff(self.depths[self.boundaries])[layer]
        return shares[:, None] * np.array(thicknesses)[layer]


def build_mesh(
    thicknesses: Sequence[float],
    nodes: int | None = None,
    node_depths: Sequence[float] | None = None,
) -> Mesh:
    edges = np.cumsum([0, *thicknesses])
    if node_depths is not None:
        return _given(np.array(node_depths), edges)
    if nodes is not None:
        if nodes <= len(thicknesses):
            raise SettingsError(f"give at least {len(thicknesses) + 1}, for the layers", "nodes")
        counts = np.ones(len(thicknesses), int)
        for _ in range(nodes - 1 - len(thicknesses)):
            counts[np.argmax(np.diff(edges) / counts)] += 1
        depth = position = edges
    else:  # `position` counts elements down the column
        depth = np.r_[0, np.geomspace(1e-6, 1, 2000)] * edges[-1]
        length = np.minimum(_TOP_ELEMENT + _GROWTH * depth, max(_LONGEST_ELEMENT, edges[-1] / 60))
        position = np.r_[0, np.cumsum(np.diff(depth) / length[1:])]
        counts = np.maximum(np.round(np.diff(np.interp(edges, depth, position))), 3).astype(int)
    boundaries = np.r_[0, np.cumsum(counts)]
    spread = np.interp(np.arange(boundaries[-1] + 1), boundaries, np.interp(edges, depth, position))
    depths = np.interp(spread, position, depth)
    depths[boundaries] = edges
    return Mesh(depths.round(12), boundaries)


def _given(depths: Floats, edges: Floats) -> Mesh:
    if len(depths) < 2 or (np.diff(depths) <= 0).any():
        raise SettingsError("list them in order, from the surface down, each once", "node_depths")
    nearest = abs(depths - edges[:, None]).argmin(axis=1)
    for edge in edges[abs(depths[nearest] - edges) > 1e-9]:
        raise SettingsError(
            f"add a node at {edge:g} m, where a layer starts or ends", "node_depths"
        )
    if nearest[0] != 0 or nearest[-1] != len(depths) - 1 or not np.diff(nearest).all():
        raise SettingsError(f"keep them within the layers, 0 to {edges[-1]:g} m", "node_depths")
    return Mesh(depths, nearest)
