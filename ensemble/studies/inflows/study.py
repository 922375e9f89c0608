"""Storing and running the inflow of a study."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gilgai.ensemble.climate.scenarios import Changes, Scenario
from gilgai.ensemble.inflow.correction import Correction
from gilgai.ensemble.inflow.feeds import shared_days
from gilgai.ensemble.inflow.sources import ModelledInflow, ObservedInflow, Source
from gilgai.ensemble.inflow.weather import (
    RecordedWeather,
    SyntheticWeather,
    WeatherSource,
    wanted_weather,
)
from gilgai.ensemble.keeping import Series, choose_series, series_layout
from gilgai.ensemble.layout import Layout, Results, coordinate, run_variables
from gilgai.ensemble.models.base import Output, Values
from gilgai.ensemble.reservoir.settings import Reservoir
from gilgai.ensemble.sampling import grid_members
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.inflows.checking import CheckedInflow
from gilgai.ensemble.years import year_of
from gilgai.kernels.memory import padded


class InflowStudy(CheckedInflow):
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
        return [grid_members(own.design(), sets) for own in self.feeding(case)]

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
                {c.record.name: own for c in self.feeding(case) if (own := self.fragments(c))},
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
