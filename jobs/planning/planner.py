"""From a job to a plan: every check is made here, before anything is written or run."""

import dataclasses
import functools
import json
import math
import os
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import xarray as xr

from gilgai.ensemble.core.errors import SettingsError, idle_key, under
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.keeping import END_STATE
from gilgai.ensemble.running.snow_check import check_snow
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.base import ModelStudy, Site, Study
from gilgai.jobs.planning.concerns import (
    InheritedConcern,
    bearing_on,
    from_another_store,
    reasons_to_refuse,
)
from gilgai.jobs.planning.inheritance import changed_model, inherit
from gilgai.jobs.planning.plan import Plan, StudyPlan
from gilgai.jobs.planning.pooling import planned_peers
from gilgai.jobs.planning.recipe import Recipe, Tasks, revisions_of
from gilgai.jobs.planning.selection import Selection
from gilgai.jobs.spec.attachments import input_name, opened, read_attachments
from gilgai.jobs.spec.catchments import Roster, read_roster
from gilgai.jobs.spec.files import Beside, Files, Noting
from gilgai.jobs.spec.job_file import Job, JobSource, JobText, as_json, opened_job
from gilgai.jobs.spec.records import to_record
from gilgai.kernels.memory import padded

# Long enough to hide Dask's overhead, short enough that little is lost when a run is killed.
# A study that could fill a large cluster gets longer ones, so that the scheduler keeps up.
_TASK_SECONDS, _LONGEST_TASK_SECONDS, _AMPLE_TASKS = 2.0, 30.0, 4000
_MOST_TASK_MEMBERS = 2**17
_MOST_TASKS = 1_000_000
# A task holds all its members' parameters and results, and the plan every study's member axis.
_MOST_ASKED_TASK_MEMBERS, _MOST_JOB_MEMBERS = 1_000_000, 30_000_000

# May refuse a study, given its members and core-seconds, before memory is spent on its layout.
Admit = Callable[[Study, int, float], None]


def plan_job(
    source: JobSource | JobText, earlier_seed: int | None = None, admit: Admit | None = None
) -> Plan:
    """Check a job and lay it out. A job without a seed takes the earlier one, or draws its own."""
    with opened_job(source) as (job, files):
        plan = _plan(job, used := Noting(files), earlier_seed, admit)
    if not isinstance(files, Beside):  # they are only copies
        return plan
    job_file = [Path(source)] if isinstance(source, str | os.PathLike) else []
    return dataclasses.replace(plan, sources=[*job_file, *used.files.values()])


def _plan(job: Job, files: Files, earlier_seed: int | None, admit: Admit | None) -> Plan:
    seed = next(s for s in (job.seed, earlier_seed, secrets.randbelow(2**31)) if s is not None)
    if job.model is not None:
        with under("model"):
            build_model(job.model)
    studies = {}
    for name, table in job.studies.items():
        with under(f"studies.{name}"):
            studies[name] = build_study(table)
    studies = _donors_first(studies)
    roster = read_roster(job, files)
    records = {name: to_record(d.attrs, d.variables) for name, d in roster.records.items()}

    pools = any("pool" in study.stages for study in studies.values())
    plans: dict[str, StudyPlan] = {}
    left_out: dict[str, dict[str, str]] = {name: {} for name in roster.names}
    attachments: dict[str, xr.Dataset] = {}
    for name, study in studies.items():
        with under(f"studies.{name}"):
            named = read_attachments(name, study, files)
            attachments |= {input_name(name, key): data for key, data in named.items()}
            attached = {key: opened(key, d.attrs, d.variables) for key, d in named.items()}
            earlier = {key: plan.recipe for key, plan in plans.items()}
            recipe_for = functools.partial(
                _recipe, name, study, seed, job, roster, earlier, files, named
            )
            selection = Selection(roster, records)
            selection.choose(*study.chosen_catchments)
            selection.follow_donors(study, earlier, files)
            selection.require_attributes(study.needed_attributes)
            recipe = recipe_for(selection.names)
            concerns = _concerns_elsewhere(recipe, study, files)
            selection.refuse(reasons_to_refuse(recipe, bearing_on(recipe, concerns)))
            if model := recipe.built_model:
                check_snow(model, {catchment: records[catchment] for catchment in selection.names})
            warnings = selection.check(recipe, attached, pools and study.kind == "calibrate")
            if selection.names != recipe.catchments:
                recipe = recipe_for(selection.names)
            if "pool" in study.stages:
                warnings += _check_pool(recipe, earlier)
            chosen = [recipe.site(records[own], None, attached) for own in selection.names]
            recipe = dataclasses.replace(recipe, settings=study.suited_to(chosen).stored_keys())
            study.refuse_idle_keys(chosen)
            warnings += study.check_together(recipe.grouped(chosen))
            _check_members(study, recipe.of_sites(chosen), plans)
            laid_out = _plan_study(recipe, chosen, warnings, study.members_per_task, admit)
            plans[name] = dataclasses.replace(laid_out, concerns=bearing_on(recipe, concerns))
            if recipe.settings.get("start_from") is not None:
                with under("start_from"):
                    _check_start(plans[name], plans.get(recipe.settings["start_from"]))
        for catchment, reason in selection.left_out.items():
            left_out[catchment][name] = reason

    _refuse_idle_model_keys(plans)

    resolved = {name: study.resolved() for name, study in studies.items()}
    table = {**job.model_dump(exclude_none=True), "seed": seed, "studies": resolved}
    for name in (name for name, own in job.catchments.items() if own.data is not None):
        table["catchments"][name]["data"] = "given in memory, and kept under inputs"
    for name in attachments.keys() & {*roster.names}:
        raise SettingsError(
            "the store needs this name for a study's file; rename it", f"catchments.{name}"
        )
    left_out = {name: why for name, why in left_out.items() if why}
    return Plan(seed, _plain(table), roster, plans, left_out, attachments)


def _refuse_idle_model_keys(plans: Mapping[str, StudyPlan]) -> None:
    """Studies often share most of a model, so a key need only have an effect in one of them."""
    models = {name: model for name, plan in plans.items() if (model := plan.recipe.built_model)}
    idle = {name: model.idle_keys(model.given) for name, model in models.items()}
    for name, reasons in idle.items():
        for key, reason in reasons.items():
            if all(key in idle[other] for other in models if models[other].settings.states(key)):
                raise idle_key(f"studies.{name}.model.{key}", reason)


def _donors_first(studies: dict[str, Study]) -> dict[str, Study]:
    """Otherwise in the job's order. JSON tools sort keys, so that order cannot be relied on."""
    waiting, ordered = dict(studies), {}

    def place(name: str) -> None:
        study = waiting.pop(name)
        source = getattr(study, "parameters_from", None)
        donors = source and not source.store and source.study, getattr(study, "start_from", None)
        for donor in donors:
            if donor in waiting:
                place(donor)
        ordered[name] = study

    while waiting:
        place(next(iter(waiting)))
    return ordered


def _recipe(
    name: str,
    study: Study,
    seed: int,
    job: Job,
    roster: Roster,
    earlier: Mapping[str, Recipe],
    files: Files,
    attached: Mapping[str, xr.Dataset],
    catchments: list[str],
) -> Recipe:
    model, upstream = _model_of(study, job, earlier, catchments, files)
    settings, built = study.stored_keys(), None
    if model is not None:
        with under("model"):
            built = build_model(model)
        model = _plain(built.settings.model_dump(mode="json"))
    revisions = revisions_of(study, built)
    donor = earlier.get(settings.get("start_from") or "")
    start = donor.fingerprint if donor else None
    checksums = [[c, roster.records[c].attrs["checksum"]] for c in catchments]
    needed = study.needed_attributes
    used = {c: {key: roster.attributes[c][key] for key in needed} for c in catchments if needed}
    sums = {key: data.attrs["checksum"] for key, data in attached.items()}
    parts = name, seed, settings, checksums, revisions, model, upstream, start
    return Recipe(*parts, attributes=used or None, attached=sums or None)


def _concerns_elsewhere(recipe: Recipe, study: Study, files: Files) -> list[InheritedConcern]:
    """Those that come with parameters from another store. This store's are not yet known."""
    source = getattr(study, "parameters_from", None)
    if not (source and source.store and recipe.inherited_paths):
        return []
    store = files.store(source.store, source.study)
    return from_another_store(store, PurePath(source.store).name, recipe.upstream or {})


def _check_pool(recipe: Recipe, earlier: Mapping[str, Recipe]) -> list[str]:
    donor = earlier[recipe.upstream["study"]] if recipe.upstream else None
    if donor and donor.study.kind != "calibrate":
        raise SettingsError(f"'{donor.name}' is not a calibration; name one", "parameters_from")
    peers = planned_peers(recipe, donor.catchments if donor else [])
    return recipe.study.check_pool(recipe.built_model, peers)


def _check_start(plan: StudyPlan, donor: StudyPlan | None) -> None:
    if donor is None or END_STATE not in donor.layout:
        raise SettingsError(f'name an earlier study that has keep = ["{END_STATE}"]')
    ours, theirs = plan.recipe.built_model, donor.recipe.built_model
    if not (ours and theirs and (ours.name, ours.state_rows) == (theirs.name, theirs.state_rows)):
        raise SettingsError("that study has another model or mesh; give both the same")
    stores = [m.weather_steps.state_names if m.weather_steps else [] for m in (ours, theirs)]
    if stores[0] != stores[1]:
        raise SettingsError("that study has other snow, interception or zones; give both the same")
    paired = donor.tasks.members == plan.tasks.members and not plan.recipe.study.hands_on_parameters
    if donor.tasks.members > 1 and not paired:
        raise SettingsError("that study's members cannot be paired with these; give it just one")


def _plain(table: Mapping[str, Any]) -> dict[str, Any]:
    return dict(json.loads(as_json(table)))


def _model_of(
    study: Study, job: Job, earlier: Mapping[str, Recipe], catchments: list[str], files: Files
) -> tuple[dict[str, Any] | None, dict[str, Any] | None]:
    """A study's model table, and the study that it takes parameters from."""
    if not (isinstance(study, ModelStudy) and study.runs_model):
        return None, None
    if study.parameters_from is not None:
        return inherit(study, earlier, catchments, files)
    if study.model is None:
        return job.model, None
    if "name" in study.model or job.model is None:
        return study.model, None
    with under("model"):
        return changed_model(job.model, study.model), None


def _check_members(study: Study, sites: list[Site], earlier: Mapping[str, StudyPlan]) -> None:
    members = study.member_count(sites)
    if min(study.members_per_task or 1, members) > _MOST_ASKED_TASK_MEMBERS:
        problem = f"this passes the limit of {_MOST_ASKED_TASK_MEMBERS:,}; lower it, or remove it"
        raise SettingsError(problem, "members_per_task")
    before = sum(plan.tasks.members for plan in earlier.values())
    if before and before + members > _MOST_JOB_MEMBERS:
        problem = f"the studies' members add up to more than the limit of {_MOST_JOB_MEMBERS:,}"
        raise SettingsError(f"{problem}; use fewer, or split the job")


def _plan_study(
    recipe: Recipe,
    every: list[Site],
    warnings: list[str],
    task_members: int | None,
    admit: Admit | None,
) -> StudyPlan:
    study, sites = recipe.study, recipe.of_sites(every)
    members = study.member_count(sites)
    costs = [study.seconds_per_member(site) for site in sites]
    if admit is not None:
        admit(study, members, members * sum(costs))
    layout = study.full_layout(sites)
    costliest = sites[int(np.argmax(costs))]
    if task_members is None:
        seconds = np.clip(members * sum(costs) / _AMPLE_TASKS, _TASK_SECONDS, _LONGEST_TASK_SECONDS)
        pieces = math.ceil(members / min(seconds / max(costs), _MOST_TASK_MEMBERS))
        task_members = padded(math.ceil(members / pieces))
    task_members = min(study.task_members(costliest, task_members), members)
    tasks = Tasks(study.stages, len(sites), members, task_members)
    if len(tasks) > _MOST_TASKS:
        problem = f"{len(tasks):,} tasks pass the limit of {_MOST_TASKS:,}"
        raise SettingsError(f"{problem}; raise members_per_task, or split the job")
    steps = [c.model.step_for(c.record.source.step) for c in sites if c.chosen_model]
    return StudyPlan(
        recipe, layout, tasks, members * sum(costs), warnings, steps, sites[0].attached
    )
