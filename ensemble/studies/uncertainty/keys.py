"""An uncertainty study's keys."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.settings import Count, Period, in_unit, one_of
from gilgai.ensemble.inference.glue import narrowing_for
from gilgai.ensemble.inference.mcmc.likelihood import USUAL_ERRORS, error_priors
from gilgai.ensemble.inference.runs import Runs
from gilgai.ensemble.running.scoring.measures import SCORES, ScoreName
from gilgai.ensemble.studies.keys import Members
from gilgai.ensemble.studies.recorded import ScoredKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries import splits
from gilgai.ensemble.timeseries.steps import DAY

_NOT_FOR = {"mcmc": ("objective", "threshold"), "glue": ("errors", "max_generations")}
_USUAL_MEMBERS = {"mcmc": 1000, "glue": 10_000}
_USUAL_WARM_UP_DAYS, _LEAST_LEFT = 365, 0.7  # and the share of observations that it must leave
_MOST_MCMC_MEMBERS = 1_000_000
_Errors = Annotated[dict[str, Any], AfterValidator(lambda given: USUAL_ERRORS | given)]


class UncertaintyKeys(ScoredKeys):
    searches = True

    method: Annotated[str, one_of("method", *_NOT_FOR)] = "mcmc"
    members: Members | None = None
    validation_period: Period | None = None
    objective: ScoreName = "nse"
    threshold: Annotated[float, in_unit("1")] | None = None
    errors: _Errors = USUAL_ERRORS
    max_generations: Annotated[Count, Field(ge=4, le=100_000)] = 6400

    @model_validator(mode="after")
    def _keys_suit_method(self) -> Self:
        for key in _NOT_FOR[self.method]:
            if key in self.model_fields_set:
                raise SettingsError(f'method = "{self.method}" has no use for this; remove it', key)
        with under("errors"):
            error_priors(self.errors)
        if self.is_mcmc and self.sample_size > _MOST_MCMC_MEMBERS:
            raise SettingsError(f"make it at most {_MOST_MCMC_MEMBERS:,}", "members")
        if self.threshold is None:
            return self
        if SCORES[self.objective].about.best:
            if self.threshold >= 1:
                problem = f"no member's {self.objective} can be above this; make it below 1"
                raise SettingsError(problem, "threshold")
        elif self.threshold <= 0:
            problem = f"give the size of {self.objective} that members must stay below, above zero"
            raise SettingsError(problem, "threshold")
        return self

    def resolved(self) -> dict[str, Any]:
        keys = super().resolved() | {"members": self.sample_size}
        return {key: value for key, value in keys.items() if key not in _NOT_FOR[self.method]}

    @property
    def is_mcmc(self) -> bool:
        return self.method == "mcmc"

    @property
    def sample_size(self) -> int:
        return self.members or _USUAL_MEMBERS[self.method]

    @property
    def narrows_sample(self) -> bool:
        """Whether GLUE first looks for where its members should be drawn."""
        return not self.is_mcmc and self.threshold is None and narrowing_for(self.sample_size) > 1

    @property
    def objective_is_of_flow(self) -> bool:
        return SCORES[self.objective].observed == "flow"

    @property
    def measures_autocorrelation(self) -> bool:
        return self.is_mcmc and "autocorrelation" not in self.errors

    def passing(self, threshold: float) -> str:
        if SCORES[self.objective].about.best:
            return f"{self.objective} above {threshold:.4g}"
        return f"{self.objective} within {threshold:.4g} of zero"

    @property
    def score_names(self) -> list[str]:
        return list(dict.fromkeys([self.objective, *super().score_names]))

    def priors(self, site: Site) -> dict[str, Distribution]:
        """Of all that varies: the model's numbers, and then the errors'."""
        errors = error_priors(self.errors) if self.is_mcmc else {}
        varied = {path: v for path, v in errors.items() if isinstance(v, Distribution)}
        return site.design(search=True).varied | varied

    def suited_to(self, sites: Sequence[Site]) -> Self:
        """Its default is not the same as none, even where nothing is spun up."""
        return self

    def spans(self, site: Site) -> dict[str, splits.Span]:
        """The runs, by the prefix of their variables.

        By default there is a year's warm-up, if each can spare it, besides any spin-up. The
        errors of a year whose start is a guess would not be those of the rest.
        """
        if self.warm_up_days is not None:
            return self._spans(site, self.warm_up_days)
        cold, observed = self._spans(site, 0), ~np.isnan(site.record.get("flow"))
        if self.start_from:
            return cold
        warm = self._spans(site, _USUAL_WARM_UP_DAYS)
        can_spare = (
            observed[warm[prefix].scored].sum() >= _LEAST_LEFT * observed[span.scored].sum()
            for prefix, span in cold.items()
        )
        return warm if all(can_spare) else cold

    def runs(self, site: Site, prefix: str = "") -> Runs:
        span = self.spans(site)[prefix]
        return Runs(site.model, site.record, span, site.start_state, self.spins_up(site))

    def _spans(self, site: Site, warm_up_days: int) -> dict[str, splits.Span]:
        warm_up = warm_up_days * DAY // site.record.timeline.step
        split = splits.by_periods(site.record, self.period, self.validation_period, warm_up)
        return dict(zip(["", "validation_"], split.fitting + split.validation, strict=False))
