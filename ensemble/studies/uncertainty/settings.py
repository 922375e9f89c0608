"""An uncertainty study's keys."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from gilgai.ensemble import splits
from gilgai.ensemble.errors import SettingsError, under
from gilgai.ensemble.parameters import Distribution
from gilgai.ensemble.scoring import SCORES
from gilgai.ensemble.scoring.objective import ScoreName
from gilgai.ensemble.settings import Count, Period, in_unit, one_of
from gilgai.ensemble.studies.base import Case, Members
from gilgai.ensemble.studies.recorded import ScoredStudy
from gilgai.ensemble.studies.uncertainty.likelihood import error_priors

_NOT_FOR = {"mcmc": ("objective", "threshold"), "glue": ("errors", "max_generations")}
_USUAL_MEMBERS = {"mcmc": 1000, "glue": 10_000}
_USUAL_THRESHOLD = 0.5  # of an efficiency
_MOST_MCMC_MEMBERS, _USUAL_GLUE_SETS = 1_000_000, 1000


class UncertaintySettings(ScoredStudy):
    method: Annotated[str, one_of("method", *_NOT_FOR)] = "mcmc"
    members: Members | None = None
    validation_period: Period | None = None
    objective: ScoreName = "nse"
    threshold: Annotated[float, in_unit("1")] | None = None
    errors: dict[str, Any] = {}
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
        if SCORES[self.objective].about.best:
            if self.limit >= 1:
                problem = f"no member's {self.objective} can be above this; make it below 1"
                raise SettingsError(problem, "threshold")
        elif self.threshold is None or self.threshold <= 0:
            problem = f"give the size of {self.objective} that members must stay below, above zero"
            raise SettingsError(problem, "threshold")
        return self

    def resolved(self) -> dict[str, Any]:
        keys = super().resolved() | {"members": self.sample_size, "threshold": self.limit}
        return {key: value for key, value in keys.items() if key not in _NOT_FOR[self.method]}

    @property
    def is_mcmc(self) -> bool:
        return self.method == "mcmc"

    @property
    def sample_size(self) -> int:
        return self.members or _USUAL_MEMBERS[self.method]

    @property
    def sets_handed_on(self) -> int:
        """By default. It must be known before it is known how many members are behavioural."""
        return self.sample_size if self.is_mcmc else min(self.sample_size, _USUAL_GLUE_SETS)

    @property
    def limit(self) -> float:
        return _USUAL_THRESHOLD if self.threshold is None else self.threshold

    @property
    def behavioural_rule(self) -> str:
        if SCORES[self.objective].about.best:
            return f"{self.objective} above {self.limit:g}"
        return f"{self.objective} within {self.limit:g} of zero"

    @property
    def score_names(self) -> list[str]:
        return list(dict.fromkeys([self.objective, *super().score_names]))

    def priors(self, case: Case) -> dict[str, Distribution]:
        """Of all that varies: the model's numbers, and then the errors'."""
        errors = error_priors(self.errors) if self.is_mcmc else {}
        varied = {path: v for path, v in errors.items() if isinstance(v, Distribution)}
        return case.design(search=True).varied | varied

    def spans(self, case: Case) -> dict[str, splits.Span]:
        """The runs, by the prefix of their variables."""
        warm_up = self.warm_up_steps(case.record)
        split = splits.by_periods(case.record, self.period, self.validation_period, warm_up)
        return dict(zip(["", "validation_"], split.fitting + split.validation, strict=False))
