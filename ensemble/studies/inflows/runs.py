"""Starting the runs of an inflow source. Lanes hold the members under each scenario in turn."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.generators.runoff_errors.borrowed import BorrowedErrors
from gilgai.ensemble.generators.runoff_errors.model import models_from_json
from gilgai.ensemble.generators.runoff_errors.stream import InflowErrors, RunoffErrors
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.generators.weather.replicates import Replicates
from gilgai.ensemble.generators.weather.scenarios import scenario_lanes
from gilgai.ensemble.network.inflow.catchments import Subcatchment
from gilgai.ensemble.network.inflow.resumed import LaterInflow, ResumedWeather
from gilgai.ensemble.network.inflow.runs import Inflow, ModelledInflow, RecordedInflow
from gilgai.ensemble.network.inflow.weather import RecordedWeather, SyntheticWeather, wanted_weather
from gilgai.ensemble.studies.inflows.keys import GENERATED_WARM_UP_DAYS, LEAD_IN_YEARS
from gilgai.ensemble.studies.inflows.present import Present
from gilgai.ensemble.studies.inflows.source import ERROR_FIT, InflowSource
from gilgai.ensemble.studies.inflows.today import day_of
from gilgai.ensemble.studies.scenarios.parameters import lane_values
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.years import year_of
from gilgai.kernels.memory import Floats


def run_members(
    source: InflowSource, members: range, results: Results, outputs: Sequence[str] = ()
) -> Inflow:
    """The study's own inflow, with these outputs of the model beside it."""
    if not source.keys.is_modelled:
        series = source.recorded.gauged_series(source.timeline)
        return run_known(source, series, source.timeline)
    replicates, sets = np.divmod(np.array(members), source.parameter_sets)
    if source.keys.follows_record:
        return run_outlook(source, Present.of(source), sets, replicates, results, outputs)
    return run_sets(source, sets, replicates, results, outputs)


def run_known(source: InflowSource, series: dict[str, Floats], timeline: Timeline) -> Inflow:
    """An `inflow` that is already known, with the recorded weather over any lake."""
    return RecordedInflow(series, source.catchments[0], timeline, source.first_month, source.lake)


def run_sets(
    source: InflowSource,
    sets: np.ndarray,
    replicates: np.ndarray,
    results: Results,
    outputs: Sequence[str] = (),
) -> Inflow:
    """Members with these sets of parameters, each on its replicate."""
    errors = []
    if source.keys.carries_errors:
        errors = _errors(
            source, sets, _error_seeds(source, replicates, source.keys.stream), results
        )
    return run_values(source, source.parameters(sets), replicates, results, outputs, errors)


def run_outlook(
    source: InflowSource,
    present: Present,
    sets: np.ndarray,
    replicates: np.ndarray,
    results: Results,
    outputs: Sequence[str] = (),
) -> Inflow:
    """As `run_sets`, from the catchments as they are at a `present`."""
    catchments, days = _in_lanes(source, source.parameters(sets)), present.generated_days
    runs, errors = present.past.runs_to(day_of(days, 0), catchments), []
    if source.keys.carries_errors:
        seeds = _error_seeds(source, replicates, present.stream)
        errors = present.from_gauges(_errors(source, sets, seeds, results), runs, seeds, results)
    start = {"stream": present.stream, "recent": present.recent_rain}
    drawn = _replicates(source, catchments, replicates, results, **start)
    weather = ResumedWeather(catchments, drawn, source.lake, days.at(0), runs)
    run = ModelledInflow(catchments, weather, days, source.first_month, outputs, errors)
    return LaterInflow(run, present.days, source.first_month)


def run_values(
    source: InflowSource,
    values: Sequence[Values],
    replicates: np.ndarray,
    results: Results,
    outputs: Sequence[str] = (),
    errors: Sequence[InflowErrors | None] = (),
) -> Inflow:
    """As `run_sets`, given each catchment's parameters."""
    keys, timeline, first_month = source.keys, source.timeline, source.first_month
    scenarios, lake = [*keys.all_scenarios.values()], source.lake
    catchments = _in_lanes(source, values)
    if not keys.is_generated:
        _, changes = scenario_lanes(scenarios, len(replicates))
        days = source.recorded_days
        on_record = RecordedWeather(catchments, days, keys.warm_up_days, lake, changes)
        return ModelledInflow(catchments, on_record, timeline, first_month, outputs, errors)
    start = timeline.at(0)
    first_year = int(year_of(start, first_month))
    drawn = _replicates(source, catchments, replicates, results, first_year=first_year)
    weather = SyntheticWeather(catchments, drawn, lake, keys.warm_up, start, keys.lead_in_years)
    return ModelledInflow(catchments, weather, timeline, first_month, outputs, errors)


def _in_lanes(source: InflowSource, values: Sequence[Values]) -> list[Subcatchment]:
    """The catchments, with the members' parameters under each scenario in turn."""
    lanes = [lane_values(source.keys, source.site.model, each) for each in values]
    return _catchments_with(source, lanes)


def _replicates(
    source: InflowSource,
    catchments: Sequence[Subcatchment],
    replicates: np.ndarray,
    results: Results,
    **start: Any,
) -> Replicates:
    """`start` goes to `WeatherSource.replicates`."""
    keys, generator_sets = source.keys, None
    # A sensitivity study has one set, and members of its own choosing that no grid describes.
    if keys.generator_sets != 1 and source.grid.generator_sets > 1:
        generator_sets = source.grid.generator_set(replicates)
    wanted, scenarios = wanted_weather(catchments, source.lake), [*keys.all_scenarios.values()]
    return source.weather.replicates(
        results, replicates, wanted, source.fragments, scenarios, generator_sets, **start
    )


def run_pilot(
    source: InflowSource, index: int, sets: np.ndarray, days: Timeline, results: Results
) -> Inflow:
    """One catchment's runoff as the model gives it, from replicates that no member has."""
    catchments = [_catchments_with(source, source.parameters(sets))[index]]
    wanted = wanted_weather(catchments, None)
    fragments = {site: days for site, days in source.fragments.items() if site in wanted}
    replicates = source.weather.replicates(
        results, np.arange(len(sets)), wanted, fragments, stream=f"{source.keys.stream} pilot"
    )
    weather = SyntheticWeather(catchments, replicates, None, GENERATED_WARM_UP_DAYS, days.at(0))
    return ModelledInflow(catchments, weather, days, source.first_month)


def _catchments_with(source: InflowSource, values: Sequence[Values]) -> list[Subcatchment]:
    pairs = zip(source.catchments, values, strict=True)
    return [dataclasses.replace(catchment, values=numbers) for catchment, numbers in pairs]


def _error_seeds(source: InflowSource, replicates: np.ndarray, stream: str) -> ReplicateSeeds:
    grid = source.grid
    draws = grid.error_set(replicates).tolist() if grid.generator_sets > 1 else None
    return ReplicateSeeds(source.site.seed, stream, replicates.tolist(), draws)


def _errors(
    source: InflowSource, sets: np.ndarray, seeds: ReplicateSeeds, results: Results
) -> list[InflowErrors | None]:
    """Each catchment's, if it has a gauge or donors."""
    models, keys = models_from_json(str(results.read(ERROR_FIT))), source.keys
    streams: list[InflowErrors | None] = [None] * len(source.catchments)
    for index, catchment in enumerate(source.catchments):
        stream: RunoffErrors | BorrowedErrors
        if model := models.get(catchment.name):
            stream = RunoffErrors(model, seeds, source.wetness(index, sets))
        elif prediction := source.predictions[index]:
            stream = prediction.errors(sets, catchment.area_km2, seeds)
        else:
            continue
        # A run has the same noise whether or not it has a lead-in.
        stream.skip(LEAD_IN_YEARS - keys.lead_in_years)
        streams[index] = stream
    return streams
