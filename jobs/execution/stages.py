"""Taking stored studies through their stages, around any tasks that cannot be done."""

import errno
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gilgai.jobs.errors import RefusalError, RunError
from gilgai.jobs.execution.executors import Executor
from gilgai.jobs.execution.progress import Progress
from gilgai.jobs.execution.tasks import run_task
from gilgai.jobs.planning.concerns import Concerns, reasons_to_refuse
from gilgai.jobs.planning.recipe import Recipe, Tasks, stored_study
from gilgai.kernels.contract import STATUS
from gilgai.storage.errors import StorageError
from gilgai.storage.store.arrays import Region
from gilgai.storage.store.ledger import REFUSED
from gilgai.storage.store.store import Store

RESUME = "Finished tasks are kept; run it again to resume"
_MOST_LISTED = 5


def cause_of(error: Exception) -> str:
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return "No space left on the store's disk, or in your quota; free some"
    return (
        str(error)
        if isinstance(error, RunError | StorageError)
        else f"{type(error).__name__}: {error}"
    )


def run_studies(
    store: Store, wanted: Mapping[str, set[int]], execute: Executor, progress: Progress
) -> None:
    """Run these tasks of each study.

    One that is refused, or that kills its workers, holds up only what needs it.
    """
    held_up: dict[str, _HeldUp] = {}  # by study
    for name, tasks in wanted.items():
        try:
            held_up[name] = _run_study(store, name, tasks, held_up, execute, progress)
        except Exception as error:
            raise RunError(f"study '{name}' stopped: {cause_of(error)}. {RESUME}") from error

    refused, failed = [], []
    for name in (name for name, held in held_up.items() if held.catchments):
        for reason in dict.fromkeys(store.ledger(name).failures().values()):
            if reason.startswith(REFUSED):
                refused.append(f"study '{name}' is {reason}")
            else:
                failed.append(f"in study '{name}', {reason}")
    if failed:
        remedy = "Give workers more memory, and run it again to retry"
        listed = _first_few(failed + refused)
        raise RunError(f"{listed}. All that does not depend on these is done. {remedy}")
    if refused:
        remedy = "Once the job is mended, run it with --overwrite"
        raise RefusalError(f"{_first_few(refused)}. All else is done. {remedy}")


def _first_few(reasons: list[str]) -> str:
    listed = ". ".join(reason.rstrip(".") for reason in reasons[:_MOST_LISTED])
    if len(reasons) > _MOST_LISTED:
        listed += f"; and {len(reasons) - _MOST_LISTED:,} more"
    return listed


@dataclass
class _HeldUp:
    """The catchments that a study cannot finish, and those of them that are refused."""

    catchments: set[str] = field(default_factory=set)
    refused: set[str] = field(default_factory=set)


def _run_study(
    store: Store,
    name: str,
    wanted: set[int],
    held_up: Mapping[str, _HeldUp],
    execute: Executor,
    progress: Progress,
) -> _HeldUp:
    attributes, ledger = store.attributes(name), store.ledger(name)
    recipe, tasks = stored_study(attributes)
    names, held = recipe.sites, _HeldUp()
    if not wanted:
        progress.say(f"{name}: already done")
        if len(ledger.finished()) == len(tasks):
            ledger.mark_complete()
        return held

    def refuse(task: int, reason: str) -> None:
        stage, site, _ = tasks.locate(task)
        stopped = names if stage == "pool" else [names[site]]
        if not held.refused.issuperset(stopped):
            whose = f"for '{names[site]}', " if len(stopped) < len(names) else ""
            ledger.record_refusal(task, whose + reason)
        held.catchments.update(stopped)
        held.refused.update(stopped)

    reasons = {}  # for refusing sites before they start
    for donor in (donor for donor in recipe.donors if donor in held_up):
        held.catchments |= recipe.sites_needing(held_up[donor].catchments)
        for catchment in recipe.sites_needing(held_up[donor].refused):
            reasons[catchment] = f"it is built on '{donor}', which is refused"
    if recipe.parameter_donor and not ledger.is_complete():  # or it is only being repaired
        reasons = _unfit_sites(store, recipe) | reasons
    for task in sorted(wanted) if reasons else ():
        if reason := reasons.pop(names[tasks.locate(task)[1]], None):
            refuse(task, reason)

    version = attributes["fingerprint"], tasks.members_per_task
    function = functools.partial(run_task, store.location, name, version)
    with progress.study(name, len(tasks) - len(wanted), len(tasks)) as advance:
        for stage in tasks.stages:
            if held.catchments and stage == "pool":
                held.catchments.update(names)
            skipped = frozenset(held.catchments)
            due = (t for t in tasks.of(stage) if t in wanted)
            due = (t for t in due if names[tasks.locate(t)[1]] not in skipped)
            for task, killed, refusal in execute(function, due):
                store.place.check_lock()
                _, site, members = tasks.locate(task)
                if refusal:
                    refuse(task, str(refusal))
                elif killed:
                    held.catchments.update(names if stage == "pool" else [names[site]])
                    _record_failure(store, recipe, tasks, task)
                else:
                    advance(len(members) if stage == "map" else 0)
    if len(ledger.finished()) == len(tasks):
        ledger.mark_complete()
    return held


def _unfit_sites(store: Store, recipe: Recipe) -> dict[str, str]:
    """Why sites may not take the parameters that have just been fitted."""
    if recipe.study.examines_fit:
        return {}
    unfit = reasons_to_refuse(recipe, Concerns(store).inherited_by(recipe.name))
    reasons = {name: reason for name, reason in unfit.items() if name in recipe.sites}
    for name in unfit.keys() - reasons.keys():  # it feeds another's reservoir
        reasons = dict.fromkeys(recipe.sites, f"for '{name}', {unfit[name]}") | reasons
    return reasons


def _record_failure(store: Store, recipe: Recipe, tasks: Tasks, task: int) -> None:
    stage, site, members = tasks.locate(task)
    what = f"members {members[0]} to {members[-1]}" if stage == "map" else f"the {stage} stage"
    whose = "all catchments" if stage == "pool" else f"'{recipe.sites[site]}'"
    reason = f"the task for {what} of {whose} killed every worker that ran it"
    store.ledger(recipe.name).record_failure(task, reason)
    if stage == "map":
        region: Region = {recipe.study.site_dim: site, "member": slice(members.start, members.stop)}
        results = store.results(recipe.name, region)
        results.write("status", np.full_like(results.read("status"), STATUS.worker_died))
