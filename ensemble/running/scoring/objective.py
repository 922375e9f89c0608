"""What a search minimises: one score, or a weighted sum."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator

from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.core.lanes import total
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.running.scoring.measures import MEASURES, SCORES
from gilgai.kernels.memory import Floats


def score_name(given: Any) -> str:
    if not isinstance(given, str) or given not in SCORES:
        nearest = unknown("score", given, SCORES)
        raise SettingsError(nearest if "did you" in nearest else unknown("score", given, MEASURES))
    return given


def objective_setting(given: Any) -> str | dict[str, float]:
    """Check a score's name, or a table of weights by name."""
    if not isinstance(given, Mapping):
        return score_name(given)
    weights = {}
    for name, weight in given.items():
        with under(str(name)):
            weights[score_name(name)] = to_number(weight, "1")
            if weights[name] <= 0:
                raise SettingsError("give a weight above zero; each score is turned the right way")
    if not weights:
        raise SettingsError("give at least one score, as { kge = 0.7, nse_log = 0.3 }")
    return dict(sorted(weights.items()))


ScoreName = Annotated[str, BeforeValidator(score_name)]


@dataclass(frozen=True)
class Objective:
    setting: str | Mapping[str, float]

    @property
    def weights(self) -> Mapping[str, float]:
        return {self.setting: 1.0} if isinstance(self.setting, str) else self.setting

    def loss(self, scores: Mapping[str, Floats]) -> Floats:
        """Zero for a perfect fit, and infinite for a failed member."""
        terms = (weight * SCORES[name].loss(scores[name]) for name, weight in self.weights.items())
        return total(terms)

    def __str__(self) -> str:
        if isinstance(self.setting, str):
            return self.setting
        return " + ".join(f"{weight:g} {name}" for name, weight in self.weights.items())
