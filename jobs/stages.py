"""Taking stored studies through their stages, around any tasks that cannot be done."""

import errno
import functools
from collections.abc import Mapping

import numpy as np

from gilgai.jobs.errors import RunError
from gilgai.jobs.executors import Executor
from gilgai.jobs.progress import Progress
from gilgai.jobs.recipe import Recipe, Tasks, stored_study
from gilgai.jobs.tasks import run_task
from gilgai.kernels.contract import STATUS
from gilgai.storage.store import Region, Store

RESUME = "Finished tasks are kept; run it again to resume"


def cause_of(error: Exception) -> str:
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return "No space left on the store's disk, or in your quota; free some"
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"


def run_studies(
    store: Store, wanted: Mapping[str, set[int]], execute: Executor, progress: Progress
) -> None:
    """Run these tasks of each study. One that kills its workers holds up only what needs it."""
    held_up: dict[str, set[str]] = {}  # catchments, by study
    for name, tasks in wanted.items():
        try:
            held_up[name] = _run_study(store, name, tasks, held_up, execute, progress)
        except Exception as error:
            raise RunError(f"study '{name}' stopped: {cause_of(error)}. {RESUME}") from error
    failed = [
        f"in study '{name}', {reason}"
        for name, catchments in held_up.items()
        for reason in (store.ledger(name).failures().values() if catchments else ())
    ]
    if failed:
        listed = "; ".join(failed[:5]) + f"; and {len(failed) - 5:,} more" * (len(failed) > 5)
        remedy = "Give workers more memory, and run it again to retry"
        raise RunError(f"{listed}. All that does not depend on these is done. {remedy}")


def _run_study(
    store: Store,
    name: str,
    wanted: set[int],
    held_up: Mapping[str, set[str]],
    execute: Executor,
    progress: Progress,
) -> set[str]:
    """Gives the catchments that could not be finished."""
    attributes, ledger = store.attributes(name), store.ledger(name)
    recipe, tasks = stored_study(attributes)
    names = recipe.sites
    stuck = {catchment for donor in recipe.donors for catchment in held_up.get(donor, ())}
    if recipe.study.sees_together(len(recipe.inputs)) and stuck & {*recipe.catchments}:
        stuck.update(names)
    version = attributes["fingerprint"], tasks.members_per_task
    function = functools.partial(run_task, store.location, name, version)
    if not wanted:
        progress.say(f"{name}: already done")
    else:
        with progress.study(name, len(tasks) - len(wanted), len(tasks)) as advance:
            for stage in tasks.stages:
                stuck.update(names if stuck and stage == "pool" else ())
                skipped = frozenset(stuck)
                due = (t for t in tasks.of(stage) if t in wanted)
                due = (t for t in due if names[tasks.locate(t)[1]] not in skipped)
                for task, killed in execute(function, due):
                    store.place.check_lock()
                    _, site, members = tasks.locate(task)
                    if killed:
                        stuck.update(names if stage == "pool" else [names[site]])
                        _record_failure(store, recipe, tasks, task)
                    else:
                        advance(len(members) if stage == "map" else 0)
    if len(ledger.finished()) == len(tasks):
        ledger.mark_complete()
    return stuck


def _record_failure(store: Store, recipe: Recipe, tasks: Tasks, task: int) -> None:
    stage, site, members = tasks.locate(task)
    what = f"members {members[0]} to {members[-1]}" if stage == "map" else f"the {stage} stage"
    whose = "all catchments" if stage == "pool" else f"'{recipe.sites[site]}'"
    reason = f"the task for {what} of {whose} killed every worker that ran it"
    store.ledger(recipe.name).record_failure(task, reason)
    if stage == "map":
        region: Region = {recipe.study.site_dim: site, "member": slice(members.start, members.stop)}
        results = store.results(recipe.name, region, "r+")
        results.write("status", np.full_like(results.read("status"), STATUS.worker_died))
