"""The inflow source: a dam's catchments, and the runs of inflow that they give."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.climate.fragments import Fragments
from gilgai.ensemble.climate.scenarios import Changes, Scenario
from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.inflow.feeds import Feed, Lake, shared_days, total_area
from gilgai.ensemble.inflow.sources import Inflow, ModelledInflow, ObservedInflow
from gilgai.ensemble.inflow.weather import RecordedWeather, SyntheticWeather, wanted_weather
from gilgai.ensemble.layout import Results
from gilgai.ensemble.models.base import Values
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.reservoir.operation import Dam
from gilgai.ensemble.sampling import grid_members
from gilgai.ensemble.spread import Nest
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.inflows.keys import REPLICATES, YEARS, DamKeys
from gilgai.ensemble.studies.weather_source import (
    SECONDS_PER_GENERATED_DAY,
    WeatherSource,
    named_fragments,
)
from gilgai.ensemble.years import whole_years, year_of
from gilgai.kernels.memory import padded

_MOST_LANES, _MOST_YEAR_VALUES = 240, 2**21  # a year of one series should stay in cache, or near


class InflowSource:
    """Of one dam. A task's lanes hold its members under each scenario in turn.

    The inflow is by days, or if it `is_fine` by the least step that rain and model allow.
    """

    def __init__(self, keys: DamKeys, case: Case, is_fine: bool = False) -> None:
        self.keys, self.case, self._is_fine = keys, case, is_fine
        self.weather = WeatherSource(keys, case, self._fragments_of(case))
        others = {other.record.name: other for other in case.group}
        self.cases = [case, *(others[name] for name in keys.reservoir.inflow_from[1:] if others)]

    def _fragments_of(self, case: Case) -> Fragments | None:
        """A sub-daily model takes those of its own record, if that has enough."""
        if not (self.keys.is_generated and case.model.needs_intensity):
            return None
        with contextlib.suppress(SettingsError):
            if self.keys.fragments_from is None and case.record.step_of("rain") < DAY:
                return Fragments(case.record)
        return named_fragments(self.keys, case)

    # Catchments and reservoir

    @functools.cached_property
    def feeds(self) -> list[Feed]:
        keys = self.keys
        model = self.case.model if keys.runs_model else None
        return [
            Feed(keys.within_period(case), keys.reservoir.area_of(case.record.name), model)
            for case in self.cases
        ]

    @functools.cached_property
    def lake(self) -> Lake | None:
        reservoir = self.keys.reservoir
        return Lake(reservoir, self.case.record) if reservoir.has_lake else None

    @functools.cached_property
    def dam(self) -> Dam:
        return Dam(self.keys.reservoir, total_area(self.feeds), self.first_month, self.step)

    # Time

    @property
    def first_month(self) -> int:
        return self.weather.first_month

    @functools.cached_property
    def recorded_days(self) -> Timeline:
        return shared_days(self.feeds)

    @property
    def gauge_step(self) -> int:
        step = max(feed.record.step_of("flow") for feed in self.feeds)
        return DAY if DAY % step else step

    @functools.cached_property
    def step(self) -> int:
        """That of the inflow, in seconds."""
        if not self._is_fine:
            return DAY
        if not self.keys.runs_model:
            return self.gauge_step
        model, record = self.case.model, self.case.record
        rain_step = record.step_of("rain")
        if self.keys.is_generated:
            rain_step = self.weather.fragments.step if self.weather.fragments else DAY
        model_step = model.step_for(record.source.step)
        step = model.output_step_for(max(rain_step, model_step))
        return DAY if step % model_step else step

    def by_steps(self, days: Timeline) -> Timeline:
        return Timeline(days.start, self.step, days.count * DAY // self.step)

    @functools.cached_property
    def timeline(self) -> Timeline:
        keys, days = self.keys, self.recorded_days
        if not keys.is_generated:
            return self.by_steps(Timeline(days.at(keys.warm_up), DAY, days.count - keys.warm_up))
        years = self.weather.size(REPLICATES, YEARS)[1]
        if not keys.follows_record:
            return self.by_steps(whole_years(years, self.first_month, self.weather.first_year))
        first = days.at(days.count)
        month = first.astype("datetime64[M]")
        last = month + np.timedelta64(12 * years, "M")
        count = last.astype("datetime64[D]") - month.astype("datetime64[D]")
        return self.by_steps(Timeline(first, DAY, int(count.astype(int))))

    # Members

    @property
    def replicate_count(self) -> int:
        return self.weather.size(REPLICATES, YEARS)[0] if self.keys.is_generated else 1

    @functools.cached_property
    def nest(self) -> Nest:
        if not self.keys.runs_model:
            return Nest(1, 1, 1)
        design = self.case.design()
        return Nest(
            self.keys.generator_sets,
            self.replicate_count,
            design.listed_count(),
            bool(design.sample),
        )

    def parameters(self, sets: np.ndarray) -> list[Values]:
        """Each feed's, in these sets."""
        return [grid_members(case.design(), sets) for case in self.cases]

    def lane_seconds(self, timeline: Timeline) -> float:
        """The rough cost of one lane's inflow."""
        runoff = sum(case.model_seconds(timeline) for case in self.cases if self.keys.runs_model)
        sites = max(len(self.case.group), 1) + (30 if self.weather.fragments else 0)
        return runoff + timeline.count * timeline.step / DAY * SECONDS_PER_GENERATED_DAY * sites

    @property
    def most_lanes(self) -> int:
        if not self.keys.runs_model:
            return 1
        model, fragments = self.case.model, self.weather.fragments
        step = min(
            model.step_for(self.case.record.source.step), fragments.step if fragments else DAY
        )
        return min(model.lanes, _MOST_LANES, padded(_MOST_YEAR_VALUES * step // (366 * DAY) + 1))

    # Runs

    def of_members(self, members: range, results: Results, outputs: Sequence[str] = ()) -> Inflow:
        """The study's own inflow, with these outputs of the model beside it."""
        if not self.keys.runs_model:
            return ObservedInflow(self.feeds, self.timeline, self.first_month, self.lake)
        replicates, sets = np.divmod(np.array(members), self.nest.parameter_sets)
        return self.modelled(self.parameters(sets), replicates, results, outputs)

    def modelled(
        self,
        values: Sequence[Values],
        replicates: np.ndarray,
        results: Results,
        outputs: Sequence[str] = (),
    ) -> Inflow:
        """Members with these parameters for each feed, each on its replicate, in every climate."""
        scenarios = [*self.keys.climates.values()]
        if not self.keys.is_generated:
            return self.simulated(values, self.timeline, self.lake, scenarios, outputs)
        feeds, timeline = self._feeds_with(values, scenarios), self.timeline
        fragments = {case.record.name: self._fragments_of(case) for case in self.cases}
        drawn = self.weather.replicates(
            results,
            replicates,
            wanted_weather(feeds, self.lake),
            {site: days for site, days in fragments.items() if days},
            scenarios,
            replicates // self.replicate_count if self.keys.generator_sets > 1 else None,
            int(year_of(timeline.start, self.first_month)),
        )
        warm_up = None if self.keys.follows_record else self.keys.warm_up
        weather = SyntheticWeather(
            feeds, drawn, self.first_month, self.lake, warm_up, timeline.at(0)
        )
        return ModelledInflow(feeds, weather, timeline, self.first_month, outputs)

    def simulated(
        self,
        values: Sequence[Values],
        timeline: Timeline,
        lake: Lake | None = None,
        scenarios: Sequence[Scenario] = (Scenario(),),
        outputs: Sequence[str] = (),
    ) -> Inflow:
        """Recorded weather through the model, which warms up on the days before the timeline."""
        feeds, days = self._feeds_with(values, scenarios), self.recorded_days
        members = len(next(iter(values[0].values())))
        count = len(scenarios) * members
        lanes = np.minimum(np.arange(padded(count)), count - 1) // members
        changes = Changes(scenarios, lanes) if len(scenarios) > 1 else None
        weather = RecordedWeather(feeds, days, int(days.index(timeline.start)), lake, changes)
        return ModelledInflow(feeds, weather, timeline, self.first_month, outputs)

    def _feeds_with(self, values: Sequence[Values], scenarios: Sequence[Scenario]) -> list[Feed]:
        """With the members' parameters under each scenario in turn."""
        steps, feeds = self.case.model.weather_steps, []
        for feed, parameters in zip(self.feeds, values, strict=True):
            tiled = {path: np.tile(value, len(scenarios)) for path, value in parameters.items()}
            for path, value in parameters.items() if steps and not steps.uses("recorded") else ():
                if path.endswith(".evaporation_multiplier"):
                    tiled[path] = np.outer([s.evaporation[0] for s in scenarios], value).ravel()
            feeds.append(dataclasses.replace(feed, values=tiled))
        return feeds
