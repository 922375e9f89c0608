"""Checking a store's files against its ledger, and making again those that are wrong."""

from collections.abc import Mapping

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.execution.compute import Compute
from gilgai.jobs.execution.progress import Progress
from gilgai.jobs.execution.sharing import Workload
from gilgai.jobs.execution.stages import run_studies
from gilgai.jobs.planning.corrections import REDO, correction_of
from gilgai.jobs.planning.mending import Findings, find_damage, restore_layouts, tasks_to_redo, undo
from gilgai.jobs.planning.recipe import Recipe, stored_recipes
from gilgai.jobs.results.answers import record_warnings
from gilgai.storage.store.store import Store

_SECONDS_PER_TASK = 0.5  # a guess, since a store holds no estimate


def verify(store: Store) -> Findings:
    with store.reading():
        return find_damage(store)


def tasks_left(store: Store, found: Findings) -> list[str]:
    """A line for each study with tasks that were never run, which are no damage."""
    lines = []
    for name, about in store.studies().items():
        total = about["tasks_total"]
        if (left := total - len(store.finished_tasks(name).union(found.studies[name].tasks))) > 0:
            lines.append(f"{name}: {left:,} of {total:,} tasks have yet to be run")
    return lines


def repair(store: Store, compute: Compute, progress: Progress) -> Findings:
    """Run again the tasks whose files are wrong, and those built on them. Gives what was wrong."""
    store.require()
    store.check_writable()
    with compute.joined(store, progress.say) as remote, store.lock(progress.say):
        found = find_damage(store)
        lost = [f"the record of '{name}'" for name in found.lost_inputs]
        lost += [f"study '{name}'" for name in found.lost]
        if lost:
            raise RunError(
                f"{' and '.join(lost)} can be made again only from the job. Run the job on this "
                "store, which restores all that is missing or damaged"
            )
        recipes = stored_recipes(store.studies())
        for name, damage in found.studies.items():
            if damage.layout or damage.tasks:
                _check_methods(name, recipes)
        redo = tasks_to_redo(store, found)
        for name in list(redo):
            if correction := correction_of(name, recipes):  # so it warns whoever reads it
                progress.say(f"warning: study '{name}' is not redone, as it {correction}; {REDO}")
                del redo[name]
            else:
                _check_methods(name, recipes)
        undo(store, found, redo)
        restore_layouts(store, found)
        count = sum(map(len, redo.values()))
        load = Workload(_SECONDS_PER_TASK * count, count, _SECONDS_PER_TASK)
        with compute.executor(remote, store, progress.say, load) as execute:
            run_studies(store, redo, execute, progress)
        if redo:
            record_warnings(store)
    return found


def _check_methods(name: str, recipes: Mapping[str, Recipe]) -> None:
    if correction := correction_of(name, recipes):
        problem = f"study '{name}' {correction}"
        raise JobError(f"{problem}; {REDO}, or repair it with the release that made it")
    model = recipes[name].built_model
    if model and model.core.revision != recipes[name].revisions["model"]:
        raise JobError(f"study '{name}' was made by another version of {model.name}; {REDO}")
