"""What a study will cost, from a short timed sample of it on this machine."""

import dataclasses
import math
import time
from dataclasses import dataclass

import numpy as np
import psutil

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, MemoryResults
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.forcing import recorded_forcing
from gilgai.ensemble.running.simulation import Simulation, array_bytes
from gilgai.ensemble.studies.base import Site, Study
from gilgai.jobs.planning.plan import Plan, StudyPlan
from gilgai.jobs.spec.records import to_record
from gilgai.kernels.memory import padded
from gilgai.kernels.vector import LANES
from gilgai.storage.store.arrays import chunk_shape
from gilgai.storage.store.laying_out import sizes_of

_SAMPLE_SECONDS = 0.4
_SECONDS_TO_WRITE = 0.004  # one chunk


@dataclass(frozen=True)
class Estimate:
    core_seconds: float
    worker_bytes: int


def estimate(plan: Plan, name: str) -> Estimate:
    stage = plan.studies[name]
    recipe, width = dataclasses.replace(stage.recipe), stage.tasks.members_per_task
    study, inherited = recipe.study, _stand_ins(stage)
    records = (plan.inputs[catchment] for catchment in recipe.catchments)
    sites = recipe.of_sites(
        [recipe.site(to_record(d.attrs, d.variables), inherited, stage.attached) for d in records]
    )
    costliest, block_bytes = max(sites, key=study.seconds_per_member), 0
    if model := recipe.built_model:
        model.seconds_per_step, block_bytes = _time_model(study, costliest, width)
    seconds = stage.tasks.members * sum(map(study.seconds_per_member, sites))
    seconds *= _trial_ratio(study, costliest, width, stage.layout) * padded(width) / width
    held = block_bytes + study.buffer_bytes(costliest, width) + _chunk_bytes(stage)
    seconds += _SECONDS_TO_WRITE * stage.footprint()[1]
    return Estimate(seconds, psutil.Process().memory_info().rss + held)


def _stand_ins(stage: StudyPlan) -> dict[str, float]:
    """Middling values for the parameters that have yet to be fitted."""
    if not (model := stage.recipe.built_model):
        return {}
    design = Design(model, {}, search=True)
    middle = design.at(np.full((len(design.varied), 1), 0.5))
    return {path: float(middle[path][0]) for path in stage.recipe.inherited_paths}


def _time_model(study: Study, site: Site, width: int) -> tuple[float, int]:
    """Seconds for one lane and step, from the start of the record, and the bytes of a block."""
    model, record = site.model, study.within_period(site)
    design, lanes = site.design(study.searches), min(padded(width), model.lanes)
    members = lanes if model.seconds_per_step < 1e-7 else LANES
    values = design.at(np.random.default_rng(0).random((len(design.varied), members)))
    # A generator can learn from a record with gaps, and any weather will do for timing.
    record = dataclasses.replace(
        record, series={n: np.nan_to_num(v) for n, v in record.series.items()}
    )
    step, forcing = model.step_for(record.source.step), recorded_forcing(model, record)
    for _ in range(2):  # the first compiles
        simulation = Simulation(
            model, values, record.timeline, ["runoff"], step, location=record.location
        )
        began = time.process_time()
        simulation.run(forcing, 1)
    while simulation.steps_done < record.timeline.count:
        if time.process_time() - began > _SAMPLE_SECONDS:
            break
        for _ in simulation.tiles(
            forcing, min(2 * simulation.steps_done + 1, record.timeline.count)
        ):
            pass
    seconds = (time.process_time() - began) / (
        simulation.steps_done * simulation.substeps * members
    )
    return seconds, array_bytes(simulation.block) * lanes // members + 8 * model.core.tile_values


def _trial_ratio(study: Study, site: Site, width: int, layout: Layout) -> float:
    """The true cost over the rough one, for a study that does much besides running its model."""
    members = range(min(width, 2 * LANES))
    trial, whole = study.trial(), study.seconds_per_member(site) * len(members)
    if trial is None or trial.seconds_per_member(site) * len(members) > 5 * _SAMPLE_SECONDS:
        return 1.0
    trial, results, seconds = (
        study if whole < _SAMPLE_SECONDS else trial,
        MemoryResults(layout),
        0.0,
    )
    try:
        trial.prepare(site, results)
    except SettingsError:  # stand-in parameters may be refused where the fitted ones will not be
        return 1.0
    for _ in range(2):  # the first compiles
        began = time.process_time()
        trial.map(site, members, results)
        seconds = time.process_time() - began
    return seconds / (padded(len(members)) * trial.seconds_per_member(site))


def _chunk_bytes(stage: StudyPlan) -> int:
    """A task holds a chunk of each result, and a compressed copy."""
    written = [variable for variable in stage.layout.values() if variable.values is None]
    chunks = (chunk_shape(sizes_of(variable, stage.layout), stage.owned) for variable in written)
    return 16 * sum(map(math.prod, chunks))
