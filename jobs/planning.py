"""From a job to a plan: every check is made here, before anything is written or run."""

import json
import math
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gilgai.ensemble.design import Design
from gilgai.ensemble.errors import SettingsError, under
from gilgai.ensemble.forcing import area_warnings, step_warnings, weather_warnings
from gilgai.ensemble.keeping import END_STATE
from gilgai.ensemble.layout import Layout
from gilgai.ensemble.models import build_model
from gilgai.ensemble.record import Record
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.base import Case, ModelStudy, Study
from gilgai.jobs.files import Files
from gilgai.jobs.inheritance import changed_model, inherit
from gilgai.jobs.inputs import read_catchments, to_record
from gilgai.jobs.job_file import Job, JobSource, JobText, as_json, opened_job
from gilgai.jobs.recipe import Recipe, Tasks
from gilgai.kernels.memory import padded
from gilgai.storage.arrays import chunk_shape
from gilgai.storage.store import sizes_of

# Long enough to hide Dask's overhead, short enough that little is lost when a run is killed.
# A study that could fill a large cluster gets longer ones, so that the scheduler keeps up.
_TASK_SECONDS, _LONGEST_TASK_SECONDS, _AMPLE_TASKS = 2.0, 30.0, 4000
_MOST_TASK_MEMBERS = 2**17
_MOST_TASKS = 1_000_000

# May refuse a study, given its members and core-seconds, before memory is spent on its layout.
Admit = Callable[[Study, int, float], None]


@dataclass(frozen=True)
class StudyPlan:
    recipe: Recipe
    layout: Layout
    tasks: Tasks
    seconds: float  # of one core, roughly
    warnings: list[str]
    model_steps: list[int]  # by catchment; fitted values depend on it

    @property
    def owned(self) -> dict[str, int]:
        """One task's extent along each dimension that tasks divide."""
        return {self.recipe.study.site_dim: 1, "member": self.tasks.members_per_task}

    def footprint(self) -> tuple[int, int]:
        """Bytes before compression, and files."""
        size, files = 0, len(self.tasks) + 4
        for variable in self.layout.values():
            sizes = sizes_of(variable, self.layout)
            chunks = chunk_shape(sizes, self.owned if variable.values is None else {})
            size += math.prod(sizes.values()) * (np.dtype(variable.dtype).itemsize or 8)
            files += 1 + math.prod(-(-n // c) for n, c in zip(sizes.values(), chunks, strict=True))
        return size, files

    def fixed_parameters(self) -> dict[str, float]:
        """The model's numbers that are the same throughout, typical ones included."""
        model = self.recipe.built_model
        if model is None:
            return {}
        fixed = model.recorded_defaults() | Design(model, {}, search=False).fixed
        return {path: value for path, value in fixed.items() if path not in self.layout}

    def attributes(self) -> dict[str, Any]:
        study = self.recipe.study
        return {
            "kind": study.kind,
            "fingerprint": self.recipe.fingerprint,
            "recipe": self.recipe.to_json(),
            "fixed_parameters": json.dumps(self.fixed_parameters()),
            "model_step_seconds": self.model_steps,
            "members": self.tasks.members,
            "members_per_task": self.tasks.members_per_task,
            "tasks_total": len(self.tasks),
            "variables": " ".join(self.layout),
            "main_variable": study.main_variable,
            "warnings": json.dumps(self.warnings),
        }


@dataclass(frozen=True)
class Plan:
    seed: int
    job: dict[str, Any]  # resolved: with its seed and every default
    inputs: dict[str, xr.Dataset]
    studies: dict[str, StudyPlan]

    @property
    def warnings(self) -> list[str]:
        of_records = {name: record.attrs["warnings"] for name, record in self.inputs.items()}
        of_studies = {name: study.warnings for name, study in self.studies.items()}
        every = [*of_records.items(), *of_studies.items()]
        return [f"{name}: {warning}" for name, warnings in every for warning in warnings]


def plan_job(
    source: JobSource | JobText, earlier_seed: int | None = None, admit: Admit | None = None
) -> Plan:
    """Check a job and lay it out. A job without a seed takes the earlier one, or draws its own."""
    with opened_job(source) as (job, files):
        return _plan(job, files, earlier_seed, admit)


def _plan(job: Job, files: Files, earlier_seed: int | None, admit: Admit | None) -> Plan:
    seed = next(s for s in (job.seed, earlier_seed, secrets.randbelow(2**31)) if s is not None)
    if job.model is not None:
        with under("model"):
            build_model(job.model)
    studies = {}
    for name, table in job.studies.items():
        with under(f"studies.{name}"):
            studies[name] = build_study(table)
    inputs = read_catchments(job, files)
    records = [to_record(data.attrs, data.variables) for data in inputs.values()]
    checksums = [[name, data.attrs["checksum"]] for name, data in inputs.items()]

    plans: dict[str, StudyPlan] = {}
    for name, study in studies.items():
        with under(f"studies.{name}"):
            earlier = {key: plan.recipe for key, plan in plans.items()}
            model, upstream = _model_of(study, job, earlier, files)
            settings = study.stated()
            for key in ("model", "parameters_from", "members_per_task"):
                settings.pop(key, None)
            revisions = {"study": study.revision}
            if model is not None:
                with under("model"):
                    built = build_model(model)
                model, revisions["model"] = _plain(built.settings.stated()), built.revision
            donor = plans.get(settings.get("start_from", ""))
            start = donor.recipe.fingerprint if donor else None
            recipe = Recipe(name, seed, settings, checksums, revisions, model, upstream, start)
            plans[name] = _plan_study(recipe, records, study.members_per_task, admit)
            if "start_from" in settings:
                with under("start_from"):
                    _check_start(plans[name], donor)

    resolved = {name: study.resolved() for name, study in studies.items()}
    table = {**job.model_dump(exclude_none=True), "seed": seed, "studies": resolved}
    return Plan(seed, _plain(table), inputs, plans)


def _check_start(plan: StudyPlan, donor: StudyPlan | None) -> None:
    if donor is None or END_STATE not in donor.layout:
        raise SettingsError(f'name an earlier study that has keep = ["{END_STATE}"]')
    ours, theirs = plan.recipe.built_model, donor.recipe.built_model
    if not (
        ours and theirs and (ours.name, ours.end_state_rows) == (theirs.name, theirs.end_state_rows)
    ):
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
    study: Study, job: Job, earlier: Mapping[str, Recipe], files: Files
) -> tuple[dict[str, Any] | None, dict[str, Any] | None]:
    """A study's model table, and the study that it takes parameters from."""
    if not (isinstance(study, ModelStudy) and study.runs_model):
        return None, None
    if study.parameters_from is not None:
        return inherit(study, earlier, list(job.catchments), files)
    if study.model is None:
        return job.model, None
    if "name" in study.model or job.model is None:
        return study.model, None
    with under("model"):
        return changed_model(job.model, study.model), None


def _plan_study(
    recipe: Recipe, records: list[Record], task_members: int | None, admit: Admit | None
) -> StudyPlan:
    study, cases = recipe.study, [recipe.case(record) for record in records]
    warnings = _check(study, cases)
    members = study.member_count(cases)
    costs = [study.seconds_per_member(case) for case in cases]
    if admit is not None:
        admit(study, members, members * sum(costs))
    layout = study.full_layout(cases)
    costliest = cases[int(np.argmax(costs))]
    if task_members is None:
        seconds = np.clip(members * sum(costs) / _AMPLE_TASKS, _TASK_SECONDS, _LONGEST_TASK_SECONDS)
        pieces = math.ceil(members / min(seconds / max(costs), _MOST_TASK_MEMBERS))
        task_members = padded(math.ceil(members / pieces))
    task_members = min(study.task_members(costliest, task_members), members)
    tasks = Tasks(study.stages, len(cases), members, task_members)
    if len(tasks) > _MOST_TASKS:
        problem = f"{len(tasks):,} tasks pass the limit of {_MOST_TASKS:,}"
        raise SettingsError(f"{problem}; raise members_per_task, or split the job")
    steps = [c.model.step_for(c.record.source.step) for c in cases if c.chosen_model]
    return StudyPlan(recipe, layout, tasks, members * sum(costs), warnings, steps)


def _check(study: Study, cases: list[Case]) -> list[str]:
    """Each warning once, naming its catchments unless it holds for all."""
    where: dict[str, list[str]] = {}
    for case in cases:
        found = study.check(case) + study.clipped_periods(case.record)
        if model := case.chosen_model:
            found += model.warnings({}) + step_warnings(model, case.record)
            found += area_warnings(model, case.record)
            found += weather_warnings(model, case.record, "pet" in case.record.series)
        for warning in dict.fromkeys(found):
            where.setdefault(warning, []).append(case.record.name)
    return [
        warning if len(names) == len(cases) else f"{warning} ({', '.join(names)})"
        for warning, names in where.items()
    ]
