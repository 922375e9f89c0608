"""Checking a store's files against its ledger, and making again those that are wrong."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from gilgai.jobs.attachments import input_name, stored_attachment
from gilgai.jobs.compute import Compute
from gilgai.jobs.corrections import REDO, correction_of
from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.inputs import to_record
from gilgai.jobs.progress import Progress
from gilgai.jobs.recipe import Recipe, stored_recipes, stored_study
from gilgai.jobs.stages import run_studies
from gilgai.storage.damage import Damage, input_damage, study_damage
from gilgai.storage.store import Store


@dataclass(frozen=True)
class Findings:
    inputs: dict[str, Damage]
    studies: dict[str, Damage]
    notes: list[str]

    @property
    def checked(self) -> int:
        return sum(damage.checked for damage in (*self.inputs.values(), *self.studies.values()))

    def faults(self) -> Iterator[str]:
        for damage in (*self.inputs.values(), *self.studies.values()):
            for faults in (damage.layout, *damage.tasks.values()):
                yield from (f"{key} is {fault}" for key, fault in faults.items())


def verify(store: Store) -> Findings:
    store.require()
    stored, studies, notes = store.studies(), {}, []
    catchments: dict[str, None] = {}
    for name in dict.fromkeys([*store.study_names(), *stored]):
        if name not in stored:
            studies[name] = Damage(1, {f"{name}/zarr.json": "missing"})
            continue
        total = stored[name]["tasks_total"]
        studies[name] = damage = study_damage(store, name, total)
        recipe = Recipe.from_json(stored[name]["recipe"])
        attached = [input_name(name, key) for key in recipe.attached or ()]
        catchments |= dict.fromkeys([*recipe.catchments, *attached])
        if (left := total - len(store.finished_tasks(name) | damage.tasks.keys())) > 0:
            notes.append(f"{name}: {left:,} of {total:,} tasks have yet to be run")
    return Findings({name: input_damage(store, name) for name in catchments}, studies, notes)


def repair(store: Store, compute: Compute, progress: Progress) -> Findings:
    """Run again only the tasks whose files are wrong. Gives what was wrong."""
    store.require()
    with compute.joined(store, progress.say) as session, store.lock(progress.say):
        found, stored, wanted = verify(store), store.studies(), {}
        lost_inputs = [name for name, damage in found.inputs.items() if damage.layout]
        lost = [
            n
            for n, d in found.studies.items()
            if n not in stored or store.ledger(n).key in d.layout
        ]
        damaged = [n for n, d in found.studies.items() if n not in lost and (d.layout or d.tasks)]
        recipes = stored_recipes(stored)
        for name in damaged:
            _check_methods(name, recipes)
        for name in damaged:
            wanted[name] = set(found.studies[name].tasks)
            _clear(store, name, found.studies[name])
        for name in lost_inputs:
            store.remove_input(name)
        for name in lost:
            store.remove_study(name)
        if lost or lost_inputs:
            what = [*(f"the record of '{n}'" for n in lost_inputs), *(f"study '{n}'" for n in lost)]
            raise RunError(
                f"{' and '.join(what)} can be made again only from the job. Run the job on this "
                "store, which restores all that is missing, and then verify it again"
            )
        for name in wanted:
            _restore_layout(store, name, list(found.studies[name].layout))
        wanted = {name: tasks for name, tasks in wanted.items() if tasks}
        count = sum(map(len, wanted.values()))
        with session.start(seconds=count, tasks=count) as execute:
            run_studies(store, wanted, execute, progress)
    return found


def _check_methods(name: str, recipes: Mapping[str, Recipe]) -> None:
    if correction := correction_of(name, recipes):
        problem = f"study '{name}' {correction}"
        raise JobError(f"{problem}; {REDO}, or repair it with the release that made it")
    model = recipes[name].built_model
    if model and model.revision != recipes[name].revisions["model"]:
        raise JobError(f"study '{name}' was made by another version of {model.name}; {REDO}")


def _clear(store: Store, study: str, damage: Damage) -> None:
    for task, faults in damage.tasks.items():
        store.ledger(study).forget(task)
        for key in faults:  # zarr may read a chunk before it writes it
            store.place.delete(key)


def _restore_layout(store: Store, study: str, keys: list[str]) -> None:
    if keys:
        recipe, tasks = stored_study(store.attributes(study))
        named = (recipe.attached or {}).items()
        attached = {key: stored_attachment(store.location, study, key, own) for key, own in named}
        records = (to_record(*store.read_input(name)) for name in recipe.catchments)
        cases = recipe.of_sites([recipe.case(record, None, attached) for record in records])
        owned = {recipe.study.site_dim: 1, "member": tasks.members_per_task}
        store.restore_layout(study, recipe.study.full_layout(cases), owned, keys)
