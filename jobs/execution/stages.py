"""Taking stored studies through their stages, around any tasks that cannot be done."""

import errno
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gilgai.ensemble.core.answer import few_of
from gilgai.jobs.errors import RefusalError, RunError
from gilgai.jobs.execution.executors import Executor
from gilgai.jobs.execution.progress import Progress
from gilgai.jobs.execution.tasks import run_task
from gilgai.jobs.planning.concerns import Concerns, reasons_to_refuse
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.planning.tasks import Tasks, stored_study
from gilgai.kernels.contract import STATUS
from gilgai.storage.errors import StorageError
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
    names, held = list(recipe.sites), _HeldUp()
    if not wanted:
        progress.say(f"{name}: already done")
        if len(ledger.finished()) == len(tasks):
            ledger.mark_complete()
        return held

    def sites_of(task: int) -> list[str]:
        return [names[place] for place in tasks.locate(task).sites]

    def refuse(task: int, reason: str) -> None:
        stopped = sites_of(task)
        if not held.refused.issuperset(stopped):
            whose = f"for {_named(stopped)}, " if len(stopped) < len(names) else ""
            ledger.record_refusal(task, whose + reason)
        held.catchments.update(stopped)
        held.refused.update(stopped)

    reasons = {}  # for refusing sites before they start
    for donor in (donor for donor in recipe.donors if donor in held_up):
        held.catchments |= recipe.sites_needing(held_up[donor].catchments)
        for catchment in recipe.sites_needing(held_up[donor].refused):
            reasons[catchment] = f"it is built on '{donor}', which is refused"
    if recipe.donors and not ledger.is_complete():  # or it is only being repaired
        reasons = _unfit_sites(store, recipe) | reasons
    for task in sorted(wanted):
        if not reasons:
            break
        if unfit := [reasons.pop(site) for site in sites_of(task) if site in reasons]:
            refuse(task, unfit[0])

    version = attributes["fingerprint"], tasks.members_per_task
    function = functools.partial(run_task, store.location, name, version)
    with progress.study(name, len(tasks) - len(wanted), len(tasks)) as advance:
        for stage in tasks.stages:
            due = [task for task in tasks.of(stage) if task in wanted]
            if held.catchments:
                waiting = {task for task in due if held.catchments.intersection(sites_of(task))}
                held.catchments.update(site for task in waiting for site in sites_of(task))
                due = [task for task in due if task not in waiting]
            for task, killed, refusal in execute(function, iter(due)):
                store.place.check_lock()
                if refusal:
                    refuse(task, str(refusal))
                elif killed:
                    held.catchments.update(sites_of(task))
                    _record_failure(store, recipe, tasks, task)
                else:
                    _, sites, members = tasks.locate(task)
                    advance(len(sites) * len(members) if "member" in stage.divides else 0)
    if len(ledger.finished()) == len(tasks):
        ledger.mark_complete()
    return held


def _unfit_sites(store: Store, recipe: Recipe) -> dict[str, str]:
    """Why sites may not take the parameters that have just been fitted."""
    if recipe.needs.examines_fit:
        return {}
    unfit = reasons_to_refuse(recipe, Concerns(store).inherited_by(recipe.name))
    reasons = {name: reason for name, reason in unfit.items() if name in recipe.sites}
    for name in unfit.keys() - reasons.keys():  # it feeds another's reservoir
        reasons = dict.fromkeys(recipe.sites, f"for '{name}', {unfit[name]}") | reasons
    return reasons


def _named(sites: list[str]) -> str:
    return few_of([f"'{site}'" for site in sites])


def _record_failure(store: Store, recipe: Recipe, tasks: Tasks, task: int) -> None:
    piece, names = tasks.locate(task), list(recipe.sites)
    what, whose = f"the {piece.stage.name} stage", "all catchments"
    if "site" in piece.stage.divides:
        whose = _named([names[place] for place in piece.sites])
    if "member" in piece.stage.divides:
        what = f"members {piece.members[0]} to {piece.members[-1]}"
    reason = f"the task for {what} of {whose} killed every worker that ran it"
    store.ledger(recipe.name).record_failure(task, reason)
    if "member" in piece.stage.divides:
        results = store.results(recipe.name, tasks.region(piece, recipe.study.keys.site_dim))
        results.write("status", np.full_like(results.read("status"), STATUS.worker_died))
