"""Quantile delta mapping: a wet day changes as a climate model's days of the same rank do.

With F the distribution of the record's daily rain, and Q the model's quantiles in its baseline (b)
and its future (f), a day's depth x becomes x Qf(F(x)) / Qb(F(x)). That is split into the change in
a month's mean, which a scenario's `rain` holds, and a *shape*, which keeps the month's total.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gilgai.kernels.memory import Floats, Integers

# Shares of all days, wet or dry. Beyond the last, the change is held.
RANKS = np.r_[np.arange(1, 19) / 20, 0.92, 0.94, 0.96, 0.98, 0.99, 0.995]
DRIZZLE = 1.0  # mm/day
_GREATEST_SHAPE = 3.0


def _season(months: Integers, month: int) -> np.ndarray:
    """A month and its neighbours, since one month has too few wet days for its upper ranks."""
    return (months - month + 1) % 12 <= 2


def rain_shape(
    before: Floats, before_months: Integers, after: Floats, after_months: Integers, factors: Floats
) -> Floats:
    """As (12, ranks): the model's change at each rank, over its monthly `factors` on the mean.

    A ratio of two drizzles means nothing, so such ranks take the change of the lowest wet one.
    """
    shape, levelled = np.ones((12, len(RANKS))), after / factors[after_months]
    for month in range(12):
        old = np.quantile(before[_season(before_months, month)], RANKS)
        new = np.quantile(levelled[_season(after_months, month)], RANKS)
        if (is_wet := np.minimum(old, new) >= DRIZZLE).any():
            shape[month] = np.interp(RANKS, RANKS[is_wet], new[is_wet] / old[is_wet])
    return np.clip(shape, 1 / _GREATEST_SHAPE, _GREATEST_SHAPE)


@dataclass(frozen=True)
class RainMapping:
    """The scenarios' shapes at one place, scaled to keep the total of each calendar month."""

    depths: Floats  # the record's at each rank, as (12, ranks)
    shapes: Floats  # as (12, ranks, scenarios)
    lanes: Integers  # the scenario of each

    @classmethod
    def fitted(
        cls, rain: Floats, months: Integers, shapes: Sequence[Floats | None], lanes: Integers
    ) -> Self:
        """To a record's days. A scenario with no shape is left exactly as it is."""
        depths = np.array([np.quantile(rain[_season(months, m)], RANKS) for m in range(12)])
        scaled = np.ones((*depths.shape, len(shapes)))
        for month in range(12):
            wet = rain[(months == month) & (rain > 0)]
            places = _places(wet, depths[month])
            for scenario, shape in enumerate(shapes):
                if shape is not None and len(wet):
                    total = wet @ np.interp(places, np.arange(len(RANKS)), shape[month])
                    scaled[month, :, scenario] = shape[month] * wet.sum() / total
        return cls(depths, scaled, lanes)

    def of(self, lanes: Any) -> Self:
        return dataclasses.replace(self, lanes=self.lanes[lanes])

    def factors(self, month: int, rain: Floats) -> Floats:
        """On days of one calendar month, whose `rain` is (days, lanes or 1)."""
        places = _places(rain, self.depths[month])
        below = np.minimum(places.astype(int), len(RANKS) - 2)
        low, high = (self.shapes[month][rank, self.lanes] for rank in (below, below + 1))
        return low + (high - low) * (places - below)


def _places(rain: Floats, depths: Floats) -> Floats:
    """Where each depth lies among the ranks, from 0."""
    return np.interp(rain, depths, np.arange(len(RANKS)))
