"""What studies of a dam's inflow share: where it comes from, and under which climates."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gilgai.ensemble.climate.fragments import Fragments
from gilgai.ensemble.climate.scenarios import BASELINE, Changes, Scenario, StressTest
from gilgai.ensemble.climate.stream import WARM_UP_YEARS
from gilgai.ensemble.errors import SettingsError, under, unknown
from gilgai.ensemble.forcing import generated_warnings, recorded_air, recorded_forcing, with_demand
from gilgai.ensemble.inflow.correction import Correction
from gilgai.ensemble.inflow.feeds import Feed, Lake, shared_days, total_area
from gilgai.ensemble.inflow.sources import ModelledInflow, ObservedInflow, Source
from gilgai.ensemble.inflow.weather import (
    RecordedWeather,
    SyntheticWeather,
    WeatherSource,
    recorded_evaporation,
    wanted_weather,
)
from gilgai.ensemble.keeping import Series, choose_series, series_layout
from gilgai.ensemble.layout import Layout, Results, coordinate, run_variables
from gilgai.ensemble.models.base import Output, Values
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.reservoir.operation import Dam
from gilgai.ensemble.reservoir.settings import Reservoir
from gilgai.ensemble.sampling import grid_members
from gilgai.ensemble.settings import Count, Days, check_path_part, one_of
from gilgai.ensemble.spread import Nest
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.studies.base import Case, ModelStudy
from gilgai.ensemble.studies.synthetic import (
    NOT_IF_SUPPLIED,
    SECONDS_PER_GENERATED_DAY,
    SyntheticStudy,
)
from gilgai.ensemble.years import whole_years, year_of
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


class InflowStudy(SyntheticStudy, ModelStudy):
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

    def _feeding(self, case: Case) -> list[Case]:
        others = {other.record.name: other for other in case.group}
        return [case, *(others[name] for name in self.reservoir.inflow_from[1:] if others)]

    def feeds(self, case: Case, values: Sequence[Values] = ()) -> list[Feed]:
        model = case.model if self.runs_model else None
        return [
            Feed(
                self.within_period(own), self.reservoir.area_of(own.record.name), model, given or {}
            )
            for own, given in itertools.zip_longest(self._feeding(case), values)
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
            count = (month + 12 * years).astype("datetime64[D]") - month.astype("datetime64[D]")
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
        runoff = sum(own.model_seconds(timeline) for own in self._feeding(case) if self.runs_model)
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

    # Checks

    def check(self, case: Case) -> list[str]:
        warnings = self._check_catchment(case)
        return warnings if self.reservoir.inflow_from else warnings + self.check_site(case)

    def _check_catchment(self, case: Case) -> list[str]:
        record, warnings = self.within_period(case), []
        if self.reservoir.inflow_from and record.name not in self.reservoir.inflow_from:
            return self.check_climate(case) if self.is_generated else []
        feed = self.feeds(case)[0]
        lake = self.lake(case) if self.sites([record.name]) == [record.name] else None
        if lake and lake.is_assumed:
            warnings.append("the record has no lake or pan evaporation, so the lake's is its pet")
        if self.runs_model:
            _ = feed.area_km2
            warnings += case.design().check() + self._check_scenarios(case)
            if unfitted := case.model.all_free().keys() - {*case.model.given, *case.inherited}:
                warnings.append(
                    f"the inflows rest on typical values of {', '.join(sorted(unfitted))}; "
                    "give numbers, or take fitted ones with parameters_from"
                )
        if not self.is_generated:
            return warnings
        if self.fragments_from and not case.model.needs_intensity:
            problem = f"{case.model.name} takes daily rain; remove this, or use a sub-daily model"
            raise SettingsError(problem, "fragments_from")
        recorded_air(case.model, record)
        if "pet" in case.model.all_needs:
            with_demand(case.model, record).get("pet")
        warnings += self.check_climate(case, wanted_weather([feed], lake)[record.name])
        return warnings + generated_warnings(case.model, self.fragments(case) is not None)

    def _check_scenarios(self, case: Case) -> list[str]:
        warnings, steps = [], case.model.weather_steps
        for name, scenario in self.scenarios.items():
            if len(set(scenario.evaporation)) > 1 and steps and not steps.uses("recorded"):
                problem = "the model finds its own evaporation, which takes one factor for the year"
                raise SettingsError(f"{problem}; give one number", f"scenarios.{name}.evaporation")
            feels_warmth = steps and "weather.lapse_rate" in steps.parameters
            if scenario.warming and not (feels_warmth or scenario.heavy_rain_per_degree):
                warnings.append(
                    f"the warming of scenario '{name}' has no effect, as the model takes no "
                    "temperature; give the change in `evaporation`"
                )
        return warnings

    def check_together(self, cases: Sequence[Case]) -> list[str]:
        names = [case.record.name for case in cases]
        if missing := [name for name in self.reservoir.inflow_from if name not in names]:
            problem = f"catchment '{missing[0]}' had to be left out; mend it, or remove it here"
            raise SettingsError(problem, "reservoir.inflow_from")
        areas = self.reservoir.catchment_km2
        for name in areas if isinstance(areas, dict) else ():
            if name not in names:
                raise SettingsError(unknown("catchment", name, names), "reservoir.catchment_km2")
        if self.reservoir.name and len(self.sites(names)) > 1:
            problem = "each catchment has a reservoir; remove this, or give inflow_from"
            raise SettingsError(problem, "reservoir.name")
        warnings = super().check_together(cases) if self.is_generated else []
        for name in self.reservoir.inflow_from[:1]:
            warnings += self.check_site(cases[names.index(name)])
        return warnings

    def check_site(self, case: Case) -> list[str]:
        """What needs all of a dam's catchments."""
        feeds, lake = self.feeds(case), self.lake(case)
        days = shared_days(feeds)
        if not self.is_generated or self.follows_record:
            if not days.count:
                problem = "these catchments' records share no day; name others"
                raise SettingsError(problem, "reservoir.inflow_from")
            for feed in feeds:
                if self.runs_model:
                    recorded_forcing(feed.model, feed.over(days))
                else:
                    self.check_observed(feed, days)
        if not self.is_generated:
            if self.warm_up >= days.count:
                raise SettingsError(f"this leaves nothing of {days}; use fewer", "warm_up_days")
            if recorded_evaporation(lake, feeds[0], days) is not None:
                feeds[0].over(days).unbroken("rain")
        area = total_area(feeds)
        if (
            lake
            and area
            and self.reservoir.lake_in_catchment
            and self.reservoir.areas_km2[-1] > area
        ):
            problem = f"the lake is larger than its catchment of {area:g} km²; check the units"
            raise SettingsError(problem, "reservoir.areas_km2")
        return []

    def check_observed(self, feed: Feed, days: Timeline) -> None:
        feed.over(days).unbroken("flow")
        feed.observed(days)

    # Layout

    def own_outputs(self) -> dict[str, Output]:
        return {"inflow": Output("inflow to the dam", "ML")}

    def series(self, case: Case) -> list[Series]:
        modelled = {"rain": Output("rain"), **case.model.all_outputs} if self.runs_model else {}
        if len(self.reservoir.inflow_from) > 1:
            modelled = {name: about for name, about in modelled.items() if not about.axis}
        return choose_series(self.keep, {**modelled, **self.own_outputs()})

    def inflow_layout(self, cases: Sequence[Case]) -> Layout:
        case, dims, climates = cases[0], (self.site_dim, "member"), self.climates
        nest, kept = self.nest(case), self.series(case)
        rain, parameter_set = np.divmod(np.arange(nest.members), nest.parameter_sets)
        layout = {
            "scenario": coordinate("scenario", list(climates), "scenario"),
            "replicate": coordinate("member", rain, "replicate of the weather"),
            "parameter_set": coordinate("member", parameter_set, "set of model parameters"),
            **run_variables(self.by_member),
            **(self.climate_layout(self.site_dim) if self.is_generated else {}),
            **series_layout(
                kept,
                self.by_member,
                [self.timeline(own) for own in cases],
                case.model.axes if self.runs_model else {},
                self.water_year_start,
            ),
        }
        if name := self.reservoir.name or " + ".join(self.reservoir.inflow_from):
            layout[self.site_dim] = coordinate(self.site_dim, [name], self.site_dim)
        if nest.generator_sets > 1:
            drawn = rain // nest.replicates
            layout["generator_set"] = coordinate("member", drawn, "set of generator parameters")
        for key in ("rain", "evaporation") if len(climates) > 1 else ():
            factors = [np.mean(getattr(scenario, key)) for scenario in climates.values()]
            layout[f"{key}_factor"] = coordinate("scenario", factors, f"mean factor on {key}")
        if self._stores_parameters:
            design, axes = case.design(), [series.about.axis for series in kept]
            layout |= design.layout(dims) | design.places_layout(dims, axes)
        return layout

    @property
    def _stores_parameters(self) -> bool:
        return self.runs_model and len(self.reservoir.inflow_from) < 2

    # Running

    def source(
        self, case: Case, members: range, results: Results, also: Sequence[str] = ()
    ) -> Source:
        """The inflow of a task, whose parameters it stores. It gives the outputs `also`."""
        if not self.runs_model:
            timeline = self.timeline(case)
            return ObservedInflow(
                self.feeds(case), timeline, self.water_year_start, self.lake(case)
            )
        replicates, sets = np.divmod(np.array(members), self.nest(case).parameter_sets)
        values, kept = self.values_of(case, sets), self.series(case)
        if self._stores_parameters:
            case.design().write(values[0], results, [series.about.axis for series in kept])
        modelled = case.model.all_outputs.keys() - self.own_outputs().keys()
        outputs = [*(series.output for series in kept if series.output in modelled), *also]
        correction = None
        if self.bias_correction != "none":
            correction = Correction(*results.read("bias_correction").tolist())
        return self.modelled(case, values, replicates, results, outputs, correction)

    def values_of(self, case: Case, sets: np.ndarray) -> list[Values]:
        return [grid_members(own.design(), sets) for own in self._feeding(case)]

    def modelled(
        self,
        case: Case,
        values: Sequence[Values],
        replicates: np.ndarray,
        results: Results,
        outputs: Sequence[str] = (),
        correction: Correction | None = None,
    ) -> Source:
        """Members with these parameters for each feed, each on its replicate."""
        scenarios, timeline, lake = [*self.climates.values()], self.timeline(case), self.lake(case)
        feeds = self.feeds(case, [_under(scenarios, own, case) for own in values])
        weather: WeatherSource
        if self.is_generated:
            drawn = self.weather(
                case,
                results,
                replicates,
                wanted_weather(feeds, lake),
                {c.record.name: own for c in self._feeding(case) if (own := self.fragments(c))},
                scenarios,
                self.nest(case).replicates if self.generator_sets > 1 else None,
                int(year_of(timeline.start, self.water_year_start)),
            )
            warm_up = None if self.follows_record else self.warm_up
            keys = self.water_year_start, lake, warm_up, timeline.at(0)
            weather = SyntheticWeather(feeds, drawn, *keys)
        else:
            count = len(scenarios) * len(replicates)
            lanes = np.minimum(np.arange(padded(count)), count - 1) // len(replicates)
            changes = Changes(scenarios, lanes) if len(scenarios) > 1 else None
            weather = RecordedWeather(feeds, shared_days(feeds), self.warm_up, lake, changes)
        return ModelledInflow(feeds, weather, timeline, self.water_year_start, outputs, correction)

    def plain(self, **changes: Any) -> Self:
        """The same inflow in the baseline climate alone, with no lake."""
        keys = self.reservoir.model_dump(include={"inflow_from", "catchment_km2"})
        bare: dict[str, Any] = {
            "scenarios": {},
            "stress_test": None,
            "generator_sets": 1,
            "keep": (),
        }
        return self.model_copy(
            update=bare | {"reservoir": Reservoir.model_construct(**keys)} | changes
        )


def _under(scenarios: Sequence[Scenario], values: Values, case: Case) -> Values:
    """Members' parameters under each scenario in turn."""
    count, steps = len(next(iter(values.values()))), case.model.weather_steps
    tiled = {path: np.tile(own, len(scenarios)) for path, own in values.items()}
    if steps and not steps.uses("recorded"):
        factors = np.repeat([scenario.evaporation[0] for scenario in scenarios], count)
        tiled |= {p: v * factors for p, v in tiled.items() if p.endswith(".evaporation_multiplier")}
    return tiled
