"""A dam's catchment whose parameters are a prediction's ensemble, and not its own fit."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.generators.runoff_errors.borrowed import MODELS_JSON, BorrowedErrors
from gilgai.ensemble.generators.runoff_errors.model import ErrorModel
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.models.chain import RUNOFF_FACTOR
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.upstream import ERROR_MODEL, ERROR_MODELS, MEAN_RUNOFF
from gilgai.ensemble.timeseries.steps import DAYS_PER_YEAR
from gilgai.kernels.memory import Floats, Integers

UNGAUGED = "ungauged_catchments"


def is_predicted(site: Site) -> bool:
    """Whether it takes such an ensemble. This is known before that has been made."""
    return MEAN_RUNOFF in site.upstream.get("parameters_from", {})


@dataclass(frozen=True)
class Prediction:
    """What comes with the ensemble's parameters, for each of a study's sets."""

    mean_runoff: Floats  # mm/year
    error_model: Integers
    error_models_json: str

    @classmethod
    def of(cls, site: Site) -> Self | None:
        """None for a catchment with a long gauge, whose sets all have that gauge's volume."""
        taken = site.upstream.get("parameters_from", {})
        if not (is_predicted(site) and np.ptp(taken[MEAN_RUNOFF]) > 0):
            return None
        # A study's own lists of values multiply the sets, which change slowest.
        repeats = site.design().listed_count() // len(taken[MEAN_RUNOFF])
        means = np.repeat(taken[MEAN_RUNOFF], repeats)
        if ERROR_MODELS not in taken:
            return cls(means, np.zeros(len(means), int), "[]")
        return cls(means, np.repeat(taken[ERROR_MODEL], repeats), taken[ERROR_MODELS])

    @property
    def error_models(self) -> list[ErrorModel | None]:
        return _parsed(self.error_models_json)

    def at_median_volume(self, values: Values, sets: Integers) -> Values:
        """These sets, scaled so that their mean runoff is the best estimate of the river's."""
        if RUNOFF_FACTOR not in values:
            return values
        ratios = np.median(self.mean_runoff) / self.mean_runoff[sets]
        return {**values, RUNOFF_FACTOR: values[RUNOFF_FACTOR] * ratios}

    def errors(self, sets: Integers, area_km2: float, seeds: ReplicateSeeds) -> BorrowedErrors:
        mean_flows = self.mean_runoff[sets] * area_km2 / DAYS_PER_YEAR
        return BorrowedErrors(self.error_models, self.error_model[sets], mean_flows, seeds)


_parsed = functools.lru_cache(maxsize=4)(MODELS_JSON.validate_json)
