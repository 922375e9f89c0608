"""The two layerings of each member's soil, in metres and days."""

import numpy as np

from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.perched.lists import Lists
from gilgai.kernels.memory import Floats
from gilgai.kernels.perched.soil import PUBLISHED


def _tops(bottoms: Floats) -> Floats:
    return np.r_[0 * bottoms[:1], bottoms[:-1]]


class Soil:
    """Arrays are (layers, members)."""

    def __init__(self, lists: Lists, values: Values, published: bool) -> None:
        self._published = published
        self.bottoms = lists.of("retention_layer_bottoms", values)
        self.tops, self.base = _tops(self.bottoms), self.bottoms[-1]
        self.porosities = lists.of("porosities", values)
        self.slopes = lists.of("retention_slopes", values)
        self.conductivities = lists.of("saturated_conductivities", values) / 1e3
        stated = lists.of("conductivity_layer_bottoms", values)
        self.conductivity_bottoms = np.r_[stated[: len(self.conductivities) - 1], self.base[None]]
        self.conductivity_tops = _tops(self.conductivity_bottoms)
        self.full, self.drained = self.water_at(0 * self.base), self.water_at(self.base)
        if published:
            self.drained = np.full_like(self.base, PUBLISHED[-1][0] / 1e3)

    def pores_above(self, depth: Floats) -> Floats:
        thicknesses = np.maximum(np.minimum(self.bottoms, depth) - self.tops, 0)
        return np.cumsum(self.porosities * thicknesses, axis=0)[-1]

    def water_at(self, depth: Floats) -> Floats:
        """The water held with the table at a depth, which may be (items, members)."""
        if self._published:
            layer = np.sum([depth > bottom for bottom in self.bottoms[:-1]], axis=0)
            _, a, b, c = np.array(PUBLISHED).T[:, layer]
            return ((a * 1e3 * depth + b) * 1e3 * depth + c) / 1e3
        water = self.pores_above(self.base)
        for top, bottom, slope in zip(self.tops, self.bottoms, self.slopes, strict=True):
            upper, lower = np.maximum(depth - top, 0), np.maximum(depth - bottom, 0)
            water = water - slope * (upper * upper - lower * lower) / 2
        return water

    def yields_at_tops(self) -> Floats:
        return _tops(np.cumsum(self.slopes * (self.bottoms - self.tops), axis=0))
