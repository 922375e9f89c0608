"""Where a dam's inflow comes from, over what time, and under which climates."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gilgai.ensemble.climate.fragments import Fragments
from gilgai.ensemble.climate.scenarios import BASELINE, Scenario, StressTest
from gilgai.ensemble.climate.stream import WARM_UP_YEARS
from gilgai.ensemble.errors import SettingsError, under
from gilgai.ensemble.inflow.feeds import Feed, Lake, shared_days, total_area
from gilgai.ensemble.models.base import Values
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.reservoir.operation import Dam
from gilgai.ensemble.reservoir.settings import Reservoir
from gilgai.ensemble.settings import Count, Days, check_path_part, one_of
from gilgai.ensemble.spread import Nest
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.studies.base import Case, ModelStudy
from gilgai.ensemble.studies.synthetic import (
    NOT_IF_SUPPLIED,
    SECONDS_PER_GENERATED_DAY,
    SyntheticStudy,
)
from gilgai.ensemble.years import whole_years
from gilgai.kernels.memory import padded

_GENERATED_ONLY = (
    *("generator", "depths", "extreme_tail", "stream", "correlated", "generator_sets"),
    *("fragments_from", "replicates_from", "replicates", "years", "start"),
)
_MODELLED_ONLY = ("model", "parameters_from", "warm_up_days", "scenarios", "stress_test")
_NOT_FOR = {
    "generated": (),
    "simulated": _GENERATED_ONLY,
    "observed": (*_GENERATED_ONLY, *_MODELLED_ONLY, "bias_correction"),
}
_GENERATED_WARM_UP_DAYS = 730
_REPLICATES = _YEARS = 100
_MOST_LANES, _MOST_YEAR_VALUES = 240, 2**21  # a year of one series should stay in cache, or near


class InflowSettings(SyntheticStudy, ModelStudy):
    """A task's lanes hold its members under each scenario in turn."""

    inflow: Annotated[str, one_of("inflow", *_NOT_FOR)] = "generated"
    generator_sets: Annotated[Count, Field(le=10_000)] = 1
    warm_up_days: Days | None = None
    scenarios: Annotated[dict[str, Scenario], Field(max_length=100)] = {}
    stress_test: StressTest | None = None
    bias_correction: Annotated[str, one_of("correction", "none", "mean", "mean_and_spread")] = (
        "none"
    )
    reservoir: Reservoir = Reservoir()

    @model_validator(mode="after")
    def _keys_suit_inflow(self) -> Self:
        for key in _NOT_FOR[self.inflow]:
            if key in self.model_fields_set:
                raise SettingsError(f'inflow = "{self.inflow}" has no use for this; remove it', key)
        if self.is_generated and self.warm_up > 365 * WARM_UP_YEARS:
            raise SettingsError(f"make it at most {365 * WARM_UP_YEARS}", "warm_up_days")
        for name, scenario in self.scenarios.items():
            with under("scenarios"):
                check_path_part(name)
                if name == BASELINE:
                    raise SettingsError("the baseline is the climate on record; rename this", name)
            if scenario.heavy_rain_per_degree and not (self.is_generated and scenario.warming):
                problem = "this needs generated inflow and some warming; give those, or remove it"
                raise SettingsError(problem, f"scenarios.{name}.heavy_rain_per_degree")
        for name in self.reservoir.inflow_from if self.catchments else ():
            if name not in (self.catchments or ()):
                raise SettingsError(f"add '{name}', which feeds the reservoir", "catchments")
        return self

    def resolved(self) -> dict[str, Any]:
        sizes = {} if self.replicates_from else {"replicates": _REPLICATES, "years": _YEARS}
        keys = sizes | super().resolved() | {"warm_up_days": self.warm_up}
        keys["reservoir"] = self.reservoir.stated()
        return {key: value for key, value in keys.items() if key not in self.unused_keys}

    def current_revision(self) -> int:
        return self.revision + self.is_generated

    @property
    def stages(self) -> tuple[str, ...]:
        return ("prepare", "map", "reduce")

    @property
    def is_generated(self) -> bool:
        return self.inflow == "generated"

    @property
    def runs_model(self) -> bool:
        return self.inflow != "observed"

    @property
    def runs_record(self) -> bool:
        return not (self.is_generated and self.fragments_from)

    @property
    def unused_keys(self) -> list[str]:
        return [*_NOT_FOR[self.inflow], *NOT_IF_SUPPLIED * bool(self.replicates_from)]

    @property
    def follows_record(self) -> bool:
        """Whether generated weather starts on the day after the record."""
        return False

    @property
    def warm_up(self) -> int:
        default = _GENERATED_WARM_UP_DAYS if self.is_generated else 0
        return default if self.warm_up_days is None else self.warm_up_days

    @property
    def by_member(self) -> tuple[str, ...]:
        return self.site_dim, "scenario", "member"

    @property
    def climates(self) -> dict[str, Scenario]:
        grid = self.stress_test.scenarios() if self.stress_test else {}
        return {BASELINE: Scenario(), **self.scenarios, **grid}

    # Catchments

    @property
    def chosen_catchments(self) -> tuple[str, Sequence[str]]:
        if self.catchments or not self.reservoir.inflow_from:
            return super().chosen_catchments
        return "reservoir.inflow_from", self.reservoir.inflow_from

    def sites(self, catchments: Sequence[str]) -> list[str]:
        return list(self.reservoir.inflow_from[:1] or catchments)

    def sees_together(self, catchments: int) -> bool:
        is_fed_by_several = len(self.reservoir.inflow_from) > 1
        return is_fed_by_several or (self.is_generated and super().sees_together(catchments))

    def feeding(self, case: Case) -> list[Case]:
        others = {other.record.name: other for other in case.group}
        return [case, *(others[name] for name in self.reservoir.inflow_from[1:] if others)]

    def feeds(self, case: Case, values: Sequence[Values] = ()) -> list[Feed]:
        model = case.model if self.runs_model else None
        return [
            Feed(
                self.within_period(own), self.reservoir.area_of(own.record.name), model, given or {}
            )
            for own, given in itertools.zip_longest(self.feeding(case), values)
        ]

    def lake(self, case: Case) -> Lake | None:
        return Lake(self.reservoir, case.record) if self.reservoir.has_lake else None

    def dam(self, case: Case) -> Dam:
        area = total_area(self.feeds(case))
        return Dam(self.reservoir, area, self.water_year_start, self.step(case))

    def fragments(self, case: Case) -> Fragments | None:
        """A sub-daily model takes those of its own record, if that has enough."""
        if not (self.is_generated and case.model.needs_intensity):
            return None
        with contextlib.suppress(SettingsError):
            if self.fragments_from is None and case.record.step_of("rain") < DAY:
                return Fragments(case.record)
        return super().fragments(case)

    # Time and members

    def step(self, case: Case) -> int:
        """That of the inflow, in seconds."""
        return DAY

    def timeline(self, case: Case) -> Timeline:
        days, step = shared_days(self.feeds(case)), self.step(case)
        if not self.is_generated:
            days = Timeline(days.at(self.warm_up), DAY, days.count - self.warm_up)
        elif self.follows_record:
            first, years = days.at(days.count), self.size(case, _REPLICATES, _YEARS)[1]
            month = first.astype("datetime64[M]")
            last = month + np.timedelta64(12 * years, "M")
            count = last.astype("datetime64[D]") - month.astype("datetime64[D]")
            days = Timeline(first, DAY, int(count.astype(int)))
        else:
            years = self.size(case, _REPLICATES, _YEARS)[1]
            days = whole_years(years, self.water_year_start, self.first_year(case))
        return Timeline(days.start, step, days.count * DAY // step)

    def replicate_count(self, case: Case) -> int:
        return self.size(case, _REPLICATES, _YEARS)[0] if self.is_generated else 1

    def nest(self, case: Case) -> Nest:
        if not self.runs_model:
            return Nest(1, 1, 1)
        design, replicates = case.design(), self.replicate_count(case)
        return Nest(self.generator_sets, replicates, design.listed_count(), bool(design.sample))

    def member_count(self, cases: Sequence[Case]) -> int:
        return self.nest(cases[0]).members

    def inflow_seconds(self, case: Case) -> float:
        """The rough cost of one lane's inflow."""
        timeline = self.timeline(case)
        runoff = sum(own.model_seconds(timeline) for own in self.feeding(case) if self.runs_model)
        sites = max(len(case.group), 1) + (30 if self.fragments(case) else 0)
        return runoff + timeline.count * timeline.step / DAY * SECONDS_PER_GENERATED_DAY * sites

    def most_lanes(self, case: Case) -> int:
        if not self.runs_model:
            return 1
        fragments = self.fragments(case)
        step = min(
            case.model.step_for(case.record.source.step), fragments.step if fragments else DAY
        )
        return min(
            case.model.lanes, _MOST_LANES, padded(_MOST_YEAR_VALUES * step // (366 * DAY) + 1)
        )

    def task_members(self, case: Case, wanted: int) -> int:
        return max(min(wanted, self.most_lanes(case) // len(self.climates)), 1)
