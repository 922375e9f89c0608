"""Undoing the tasks whose files are wrong, and all that could have been built on them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

from gilgai.ensemble.studies.base import joined, layouts_by_stage
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.planning.tasks import Tasks, stored_study
from gilgai.jobs.spec.records import to_record
from gilgai.storage.errors import DamageError
from gilgai.storage.store.damage import Damage, input_damage, study_damage
from gilgai.storage.store.store import Store, input_group


@dataclass(frozen=True)
class Findings:
    """`lost` are the studies that only the job can lay out again."""

    inputs: dict[str, Damage] = field(default_factory=dict)
    studies: dict[str, Damage] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)

    @property
    def checked(self) -> int:
        return sum(damage.checked for damage in (*self.inputs.values(), *self.studies.values()))

    @property
    def lost_inputs(self) -> list[str]:
        return [name for name, damage in self.inputs.items() if damage.layout]

    def faults(self) -> list[str]:
        return [
            f"{key} is {fault}"
            for damage in (*self.inputs.values(), *self.studies.values())
            for faults in (damage.layout, *damage.tasks.values())
            for key, fault in faults.items()
        ]


def find_damage(store: Store) -> Findings:
    """Read every file that the job's studies and their records should have."""
    stored, found = store.studies(), Findings()
    for name in dict.fromkeys([*store.study_names(), *stored]):
        if name not in stored:
            fault = "damaged" if store.place.read(key := f"{name}/zarr.json") else "missing"
            found.studies[name] = Damage(1, {key: fault})
            found.lost.append(name)
            continue
        found.studies[name] = study_damage(store, name, stored[name]["tasks_total"])
        if store.ledger(name).key in found.studies[name].layout:
            found.lost.append(name)
        named = Recipe.from_json(stored[name]["recipe"]).record_names
        records = [record for record in named if record not in found.inputs]
        damage = store.place.for_each(functools.partial(input_damage, store), records)
        found.inputs.update(zip(records, damage, strict=True))
    return found


def tasks_to_redo(store: Store, found: Findings) -> dict[str, set[int]]:
    """By study, in order: the damaged tasks, and those that have run and may have read theirs.

    No task now runs on a lost file, but those of release 0.1.0 took one for NaN.
    """
    stored, redo = store.studies(), {}
    # The records that have lost a file, and that were stored by that release.
    misread = {
        name
        for name, damage in found.inputs.items()
        if "missing" in damage.layout.values()
        and store.has_input(name)
        and "variables" not in store.attributes(input_group(name))
    }
    spoilt: dict[str, set[str]] = {}  # the catchments whose results are in doubt, by study
    for name in (name for name in stored if name not in found.lost):
        recipe, tasks = stored_study(stored[name])
        damaged = set(found.studies[name].tasks)
        if len(tasks) != stored[name]["tasks_total"]:  # another release cut it up otherwise
            redo[name] = damaged
            continue
        catchments = misread.intersection(recipe.catchments)
        for earlier in recipe.built_on:
            catchments.update(
                recipe.catchments if earlier in found.lost else spoilt.get(earlier, ())
            )
        if misread.intersection(recipe.record_names).difference(recipe.catchments):
            catchments.update(recipe.catchments)
        doubtful = _with_later_stages(tasks, damaged, recipe.sites_needing(catchments))
        spoilt[name] = tasks.sites_of(doubtful)
        begun = store.ledger(name).begun() if doubtful else set()
        redo[name] = damaged | (doubtful & begun)
    return {name: tasks for name, tasks in redo.items() if tasks}


def _with_later_stages(tasks: Tasks, damaged: set[int], sites: set[str]) -> set[int]:
    """These tasks, those of these sites, and those that read what any of them wrote."""
    doubtful = set(damaged)
    spoilt: dict[str, set[str]] = {}  # the sites, by stage
    for stage in tasks.stages:
        numbers = tasks.of(stage)
        if misled := sites.union(*(spoilt.get(name, ()) for name in stage.reads)):
            doubtful.update(t for t in numbers if misled.intersection(tasks.locate(t).sites))
        spoilt[stage.name] = tasks.sites_of(doubtful.intersection(numbers))
    return doubtful


def undo(store: Store, found: Findings, redo: Mapping[str, set[int]]) -> None:
    """Dependants go first, so that if this is cut short, the damage still points to them."""
    for name in reversed(list(redo)):
        ledger = store.ledger(name)
        for task in sorted(redo[name], reverse=True):
            try:
                written = ledger.entry(task)
            except DamageError:
                written = {}
            ledger.forget(task)
            for key in written:  # zarr may read a chunk before it writes it
                store.place.delete(key)
    for name in found.lost:
        store.remove_study(name)
    for name in found.lost_inputs:
        store.remove_input(name)


def restore_layouts(store: Store, found: Findings) -> None:
    """The store must hold the records."""
    for study, damage in found.studies.items():
        if study in found.lost or not damage.layout:
            continue
        recipe, tasks = stored_study(store.attributes(study))
        files = recipe.stored_files(store.location)
        records = (to_record(*store.read_input(name)) for name in recipe.catchments)
        sites = recipe.of_sites([recipe.site(record, files) for record in records])
        layout = joined(layouts_by_stage(recipe.study, sites))
        store.restore_layout(study, layout, tasks.owned, list(damage.layout))
