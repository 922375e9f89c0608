"""The keys of a study that has scenarios."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field, model_validator

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.core.settings import check_path_part
from gilgai.ensemble.generators.weather.scenarios import BASELINE, Scenario, StressTest
from gilgai.ensemble.studies.keys import ModelKeys, Needs

MOST_SCENARIOS = 200


class ScenarioKeys(ModelKeys):
    scenarios: Annotated[dict[str, Scenario], Field(max_length=MOST_SCENARIOS)] = {}
    stress_test: StressTest | None = None

    @model_validator(mode="after")
    def _scenarios_are_well_named(self) -> Self:
        for name in self.scenarios:
            with under("scenarios"):
                check_path_part(name)
                if name == BASELINE:
                    problem = "the baseline is the model as given, in the climate on record"
                    raise SettingsError(f"{problem}; rename this", name)
        return self

    @property
    def all_scenarios(self) -> dict[str, Scenario]:
        """The baseline, those that the job names, and then the stress test's."""
        grid = self.stress_test.scenarios() if self.stress_test else {}
        return {BASELINE: Scenario(), **self.scenarios, **grid}

    @property
    def has_scenarios(self) -> bool:
        return bool(self.scenarios or self.stress_test)

    @property
    def changed_paths(self) -> list[str]:
        """The model's numbers that any scenario changes."""
        paths = (path for each in self.scenarios.values() for path in each.parameter_changes)
        return list(dict.fromkeys(paths))

    def needs(self) -> Needs:
        return replace(super().needs(), changed_paths=self.changed_paths)
