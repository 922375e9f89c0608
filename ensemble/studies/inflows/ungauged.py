"""A dam's catchment whose parameters are a prediction's ensemble, and not its own fit."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.generators.runoff_errors.borrowed import MODELS_JSON, BorrowedErrors
from gilgai.ensemble.generators.runoff_errors.model import ErrorModel
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.models.chain import RUNOFF_FACTOR
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.ungauged.taken import is_predicted, of_each_set
from gilgai.ensemble.studies.upstream import (
    ERROR_MODEL,
    ERROR_MODELS,
    EXPONENT,
    EXPONENT_GAIN,
    FLOOD_FACTOR,
    MEAN_RUNOFF,
)
from gilgai.ensemble.timeseries.steps import DAYS_PER_YEAR
from gilgai.kernels.memory import Floats, Integers

UNGAUGED = "ungauged_catchments"


@dataclass(frozen=True)
class Prediction:
    """What comes with the ensemble's parameters, for each of a study's sets."""

    mean_runoff: Floats  # mm/year
    factors: Floats  # on the runoff of their parameters, which that mean includes
    exponents: Floats | None  # as (exponent or its gain, sets)
    error_model: Integers
    error_models: Sequence[ErrorModel | None]

    @classmethod
    def of(cls, site: Site, for_floods: bool) -> Self | None:
        """None for a catchment with a long gauge, whose sets all have that gauge's volume."""
        taken = site.upstream.get("parameters_from", {})
        if not (is_predicted(site) and np.ptp(taken[MEAN_RUNOFF]) > 0):
            return None
        factors = np.where(for_floods, of_each_set(site, FLOOD_FACTOR), 1.0)
        means = of_each_set(site, MEAN_RUNOFF) * factors
        exponents = None
        if not for_floods:
            exponents = np.array([of_each_set(site, name) for name in (EXPONENT, EXPONENT_GAIN)])
        if ERROR_MODELS not in taken:
            return cls(means, factors, exponents, np.zeros(len(means), int), ())
        models = _error_models(taken[ERROR_MODELS], for_floods)
        return cls(means, factors, exponents, of_each_set(site, ERROR_MODEL), models)

    def scaled(self, values: Values, sets: Integers) -> Values:
        return _times(values, self.factors[sets])

    def at_median_volume(self, values: Values, sets: Integers) -> Values:
        """So that the mean runoff of these `scaled` sets is the best estimate of the river's."""
        return _times(values, np.median(self.mean_runoff) / self.mean_runoff[sets])

    def errors(self, sets: Integers, area_km2: float, seeds: ReplicateSeeds) -> BorrowedErrors:
        mean_flows = self.mean_runoff[sets] * area_km2 / DAYS_PER_YEAR
        exponents = None if self.exponents is None else self.exponents[:, sets]
        return BorrowedErrors(
            self.error_models, self.error_model[sets], mean_flows, seeds, exponents
        )


@functools.lru_cache(maxsize=4)
def _error_models(text: str, for_floods: bool) -> list[ErrorModel | None]:
    """As with a gauge's own, only a study of floods takes the errors of peaks."""
    models = MODELS_JSON.validate_json(text)
    return models if for_floods else [model and replace(model, peaks=None) for model in models]


def _times(values: Values, factors: Floats) -> Values:
    return {**values, RUNOFF_FACTOR: values[RUNOFF_FACTOR] * factors}
