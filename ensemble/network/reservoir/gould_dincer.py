"""The Gould-Dincer formula, in its normal form: a cross-check for carry-over storages.

Arguments broadcast. Results are NaN where the formula does not hold.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from gilgai.kernels.memory import Floats


@dataclass(frozen=True)
class AnnualFlows:
    mean: Floats
    variation: Floats
    persistence: Floats

    def storage(self, demand: Floats, reliability: Floats) -> Floats:
        """The active storage for an annual reliability."""
        with np.errstate(all="ignore"):
            spare = 1 - demand / self.mean
            return self._valid(self._product(reliability) / spare * self.mean, spare, reliability)

    def annual_yield(self, storage: Floats, reliability: Floats) -> Floats:
        with np.errstate(all="ignore"):
            spare = self._product(reliability) * self.mean / storage
            return self._valid((1 - spare) * self.mean, spare, reliability)

    def _product(self, reliability: Floats) -> Floats:
        """Of the storage and of the flow that is not drawn, each over the mean flow."""
        memory = (1 + self.persistence) / (1 - self.persistence)
        return (_quantile(reliability) * self.variation) ** 2 / 4 * memory

    def _valid(self, values: Floats, spare: Floats, reliability: Floats) -> Floats:
        critical_years = (_quantile(reliability) * self.variation / (2 * spare)) ** 2
        holds = (spare > 0) & (spare < np.minimum(self.variation, 1)) & (critical_years > 1)
        return np.where(holds, values, np.nan)


def _quantile(reliability: Floats) -> Floats:
    def one(share: float) -> float:
        return NormalDist().inv_cdf(share) if 0.5 < share < 1 else np.nan

    return np.vectorize(one, otypes=[float])(reliability)
