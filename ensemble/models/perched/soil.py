"""Each member's soil, in metres and days: its two layerings, and its field of conductivity."""

import numpy as np

from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.perched.settings import Lists
from gilgai.kernels.memory import Floats
from gilgai.kernels.perched.soil import PUBLISHED

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _tops(bottoms: Floats) -> Floats:
    return np.r_[0 * bottoms[:1], bottoms[:-1]]


class PerchedSoil:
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


def _mixed(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64."""
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(multiplier)
    return bits ^ bits >> np.uint64(31)


def correlated_deviates(field: Floats, spacings: Floats, length: Floats) -> Floats:
    """Standard normal (segments, members), correlated as exp(-distance / length) (Freeze 1980).

    They depend only on each member's `field` number and the `spacings` of its segments.
    """
    from scipy.special import ndtri  # slow to load

    counters = np.arange(1, len(spacings) + 2, dtype=np.uint64)[:, None]
    bits = _mixed(_mixed((field + 0.0).view(np.uint64)) + _GOLDEN * counters)
    deviates = ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
    with np.errstate(divide="ignore"):  # a length of zero makes them independent
        kept = np.exp(-spacings / length)
    for index, share in enumerate(kept):
        fresh = np.sqrt(1 - share * share) * deviates[index + 1]
        deviates[index + 1] = share * deviates[index] + fresh
    return deviates
