"""Starting the runs of an inflow source. Lanes hold the members under each scenario in turn."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.generators.runoff_errors.borrowed import BorrowedErrors
from gilgai.ensemble.generators.runoff_errors.model import models_from_json
from gilgai.ensemble.generators.runoff_errors.stream import RunoffErrors
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.generators.weather.scenarios import scenario_lanes
from gilgai.ensemble.network.inflow.catchments import Subcatchment
from gilgai.ensemble.network.inflow.runs import Inflow, ModelledInflow, RecordedInflow
from gilgai.ensemble.network.inflow.weather import RecordedWeather, SyntheticWeather, wanted_weather
from gilgai.ensemble.studies.inflows.keys import GENERATED_WARM_UP_DAYS, LEAD_IN_YEARS
from gilgai.ensemble.studies.inflows.source import ERROR_FIT, InflowSource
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
    errors = _errors(source, sets, replicates, results) if source.keys.carries_errors else []
    return run_values(source, source.parameters(sets), replicates, results, outputs, errors)


def run_values(
    source: InflowSource,
    values: Sequence[Values],
    replicates: np.ndarray,
    results: Results,
    outputs: Sequence[str] = (),
    errors: Sequence[RunoffErrors | None] = (),
) -> Inflow:
    """As `run_sets`, given each catchment's parameters."""
    keys, timeline, first_month = source.keys, source.timeline, source.first_month
    scenarios, lake = [*keys.all_scenarios.values()], source.lake
    lanes = [lane_values(keys, source.site.model, each) for each in values]
    catchments = _catchments_with(source, lanes)
    if not keys.is_generated:
        _, changes = scenario_lanes(scenarios, len(replicates))
        days = source.recorded_days
        on_record = RecordedWeather(catchments, days, keys.warm_up_days, lake, changes)
        return ModelledInflow(catchments, on_record, timeline, first_month, outputs, errors)
    generator_sets = None
    # A sensitivity study has one set, and members of its own choosing that no grid describes.
    if keys.generator_sets != 1 and source.grid.generator_sets > 1:
        generator_sets = source.grid.generator_set(replicates)
    wanted, start = wanted_weather(catchments, lake), timeline.at(0)
    first_year = int(year_of(start, first_month))
    drawn = source.weather.replicates(
        results, replicates, wanted, source.fragments, scenarios, generator_sets, first_year
    )
    warm_up = None if keys.follows_record else keys.warm_up
    weather = SyntheticWeather(catchments, drawn, lake, warm_up, start, keys.lead_in_years)
    return ModelledInflow(catchments, weather, timeline, first_month, outputs, errors)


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


def _errors(
    source: InflowSource, sets: np.ndarray, replicates: np.ndarray, results: Results
) -> list[Any]:
    """Each catchment's, if it has a gauge or donors."""
    models, keys, grid = models_from_json(str(results.read(ERROR_FIT))), source.keys, source.grid
    draws = grid.error_set(replicates).tolist() if grid.generator_sets > 1 else None
    seeds = ReplicateSeeds(source.site.seed, keys.stream, replicates.tolist(), draws)
    streams: list[Any] = [None] * len(source.catchments)
    for index, catchment in enumerate(source.catchments):
        stream: RunoffErrors | BorrowedErrors
        if model := models.get(catchment.name):
            stream = RunoffErrors(model, seeds, source.wetness(index, sets), keys.follows_record)
        elif (prediction := source.predictions[index]) and prediction.error_models:
            stream = prediction.errors(sets, catchment.area_km2, seeds)
        else:
            continue
        # A run has the same noise whether or not it has a lead-in.
        stream.skip(LEAD_IN_YEARS - keys.lead_in_years)
        streams[index] = stream
    return streams
