"""The keys of a study that has scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.core.settings import check_path_part
from gilgai.ensemble.generators.weather.projections import Projection
from gilgai.ensemble.generators.weather.scenarios import BASELINE, Scenario, StressTest
from gilgai.ensemble.studies.keys import ModelKeys, Needs
from gilgai.ensemble.studies.scenarios.sources import MOST_PROJECTIONS, ProjectionSource, as_source

MOST_SCENARIOS = 200


class ScenarioKeys(ModelKeys):
    scenarios: Annotated[dict[str, Scenario], Field(max_length=MOST_SCENARIOS)] = {}
    stress_test: StressTest | None = None
    projections: Annotated[ProjectionSource, BeforeValidator(as_source)] | None = None
    _projected: tuple[Projection, ...] = PrivateAttr(())  # once their files have been read

    @model_validator(mode="after")
    def _scenarios_are_well_named(self) -> Self:
        for name in self.scenarios:
            with under("scenarios"):
                check_path_part(name)
                if name == BASELINE:
                    problem = "the baseline is the model as given, in the climate on record"
                    raise SettingsError(f"{problem}; rename this", name)
        return self

    def with_projected(self, projections: Sequence[Projection]) -> Self:
        """They are put in order, so that sorting a table's rows changes no study."""
        if len(projections) > MOST_PROJECTIONS:
            problem = f"{len(projections):,} projections pass the limit of {MOST_PROJECTIONS}"
            raise SettingsError(f"{problem}; share them among several studies")
        names = set(self.stated_scenarios)
        for each in projections:
            if each.name in names:
                raise SettingsError(f"another scenario is also named '{each.name}'; rename one")
            names.add(each.name)
        keys = self.model_copy()
        keys._projected = tuple(sorted(projections, key=lambda p: (p.pathway, p.horizon, p.model)))
        return keys

    def without_scenarios(self) -> Self:
        unset = {"scenarios": dict[str, Scenario](), "stress_test": None, "projections": None}
        return self.model_copy(update=unset).with_projected(())

    def stored_keys(self) -> dict[str, Any]:
        """A recipe holds the projections' changes, and not the names of their files."""
        return super().stored_keys() | {"projections": [p.stated() for p in self.projected] or None}

    @classmethod
    def restored(cls, table: Mapping[str, Any]) -> Self:
        keys = super().restored({**table, "projections": None})
        keys._projected = tuple(map(Projection.restored, table.get("projections") or ()))
        return keys

    @property
    def projected(self) -> tuple[Projection, ...]:
        return self._projected

    @property
    def futures(self) -> dict[str, list[int]]:
        """For each pathway and horizon, the places of its models among `all_scenarios`."""
        futures: dict[str, list[int]] = {}
        for place, each in enumerate(self.projected, start=len(self.stated_scenarios)):
            futures.setdefault(each.future, []).append(place)
        return futures

    @property
    def all_scenarios(self) -> dict[str, Scenario]:
        return {**self.stated_scenarios, **{each.name: each for each in self.projected}}

    @property
    def stated_scenarios(self) -> dict[str, Scenario]:
        """The baseline, those that the job names, and then the stress test's."""
        grid = self.stress_test.scenarios() if self.stress_test else {}
        return {BASELINE: Scenario(), **self.scenarios, **grid}

    @property
    def has_scenarios(self) -> bool:
        return bool(self.scenarios or self.stress_test or self.projections or self.projected)

    @property
    def changed_paths(self) -> list[str]:
        """The model's numbers that any scenario changes."""
        paths = (path for each in self.scenarios.values() for path in each.parameter_changes)
        return list(dict.fromkeys(paths))

    def needs(self) -> Needs:
        return replace(super().needs(), changed_paths=self.changed_paths)
