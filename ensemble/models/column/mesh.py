"""A column's nodes."""

from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.models.soil import spacing
from gilgai.ensemble.models.soil.bare_soil import CRUST_ELEMENT
from gilgai.kernels.memory import Floats

# The default grading: elements grow from the surface's length by a share of their depth.
_TOP_ELEMENT, _GROWTH, _LONGEST_ELEMENT = 0.005, 0.12, 0.05  # m, 1, m
_CRUST_GROWTH = 0.2  # from the finer top element of a surface that dries


def stated_mesh(
    edges: Floats, nodes: int | None, node_depths: Sequence[float] | None
) -> spacing.Spacing | None:
    """The nodes that a job asks for, between the edges of layers."""
    if nodes and node_depths:
        raise SettingsError("give this or `nodes`, not both", "node_depths")
    if node_depths is not None:
        with under("node_depths"):
            return spacing.listed(edges, node_depths, "a layer starts or ends")
    with under("nodes"):
        return spacing.even(edges, nodes) if nodes else None


def default_mesh(edges: Floats, has_crust: bool) -> spacing.Spacing:
    depth = np.r_[0, np.geomspace(1e-6, 1, 2000)] * edges[-1]
    length = np.minimum(_TOP_ELEMENT + _GROWTH * depth, max(_LONGEST_ELEMENT, edges[-1] / 60))
    if has_crust:
        length = np.minimum(length, CRUST_ELEMENT + _CRUST_GROWTH * depth)
    return spacing.graded(edges, depth, np.r_[0, np.cumsum(np.diff(depth) / length[1:])], least=3)
