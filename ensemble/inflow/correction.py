"""Correcting modelled inflow to the observed mean and spread of annual totals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gilgai.kernels.memory import Floats

EXPONENTS = (0.5, 2.0)  # a model that needs more is not worth correcting


@dataclass(frozen=True)
class Correction:
    """A year's total Q becomes scale * pivot * (Q / pivot) ** exponent, with its days in step."""

    scale: float
    exponent: float
    pivot: float

    @classmethod
    def fit(cls, modelled: Floats, mean: float, deviation: float | None) -> Self:
        """From a long sample of annual totals. Without a `deviation` only the mean is met."""
        modelled = modelled[np.isfinite(modelled)]
        if not (len(modelled) and modelled.mean() > 0 and mean > 0):
            return cls(1.0, 1.0, 1.0)
        ratios, exponent, (low, high) = modelled / modelled.mean(), 1.0, EXPONENTS
        for _ in range(40 if deviation and len(ratios) > 1 else 0):
            exponent = (low + high) / 2
            powers = ratios**exponent
            is_short = powers.std(ddof=1) / powers.mean() < (deviation or 0) / mean
            low, high = (exponent, high) if is_short else (low, exponent)
        return cls(mean / (ratios**exponent).mean() / modelled.mean(), exponent, modelled.mean())

    def factors(self, inflow: Floats, is_whole_year: bool) -> Floats | float:
        if self.exponent == 1 or not is_whole_year:
            return self.scale
        ratios = np.maximum(inflow.sum(axis=0) / self.pivot, 1e-12)
        return self.scale * ratios ** (self.exponent - 1)
