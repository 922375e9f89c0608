"""One task, as a worker runs it: all that it needs is in the store, and all it makes goes there."""

import dataclasses
import functools

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.running.design import Inherited
from gilgai.ensemble.running.keeping import END_STATE
from gilgai.ensemble.studies.base import Site
from gilgai.ensemble.timeseries.record import Record
from gilgai.jobs.errors import RunError
from gilgai.jobs.planning.corrections import corrections_since
from gilgai.jobs.planning.inheritance import read_inherited
from gilgai.jobs.planning.pooling import stored_peers
from gilgai.jobs.planning.recipe import Recipe, Tasks, stored_study
from gilgai.jobs.spec.attachments import stored_attachment
from gilgai.jobs.spec.records import to_record
from gilgai.storage.store.store import Store

_MOST_IN_GROUP = 8  # that are kept between tasks


def _current(store: Store, study: str, version: tuple[str, int]) -> dict[str, object]:
    """The study's attributes, provided that it is still the one that the task was made for."""
    attributes = store.attributes(study)
    if (attributes.get("fingerprint"), attributes.get("members_per_task")) != version:
        raise RunError(
            f"a worker finds no such study in {store.location}; workers must see the store "
            "there, and nothing else may change it"
        )
    return attributes


@functools.lru_cache(maxsize=4)
def _study(path: str, study: str, version: tuple[str, int]) -> tuple[Recipe, Tasks]:
    recipe, tasks = stored_study(_current(Store(path), study, version))
    if corrections := corrections_since(recipe):
        problem = f"a worker has another version of the {recipe.study.kind} study"
        raise RunError(f"{problem} ({'; '.join(corrections)}); install the same gilgai on all")
    try:
        model = recipe.built_model
    except SettingsError as error:  # the driver built it, so the job is not at fault
        raise RunError(f"a worker cannot build the model ({error})") from None
    if model and model.core.revision != recipe.revisions["model"]:
        raise RunError(f"a worker has another version of {model.name}; install the same on all")
    return recipe, tasks


@functools.lru_cache(maxsize=_MOST_IN_GROUP)
def _record(path: str, catchment: str, checksum: str) -> Record:
    return to_record(*Store(path).read_input(catchment))


@functools.lru_cache(maxsize=4)
def _sites(path: str, study: str, fingerprint: str) -> dict[str, int]:
    """Each catchment's place in a study, which may have left others out."""
    recipe = Recipe.from_json(Store(path).attributes(study)["recipe"])
    return {name: place for place, name in enumerate(recipe.catchments)}


@functools.lru_cache(maxsize=_MOST_IN_GROUP)
def _inherited(path: str, study: str, version: tuple[str, int], place: int) -> Inherited | None:
    recipe, tasks = _study(path, study, version)
    if (upstream := recipe.upstream) is None or "pool" in tasks.stages:
        return None
    if "values" in upstream:
        return upstream["values"][place]
    there = _sites(path, upstream["study"], upstream["fingerprint"])[recipe.inputs[place][0]]
    return read_inherited(
        functools.partial(Store(path).results, upstream["study"]), upstream, there
    )


def _case(path: str, study: str, version: tuple[str, int], place: int) -> Site:
    recipe, _ = _study(path, study, version)
    named = (recipe.attached or {}).items()
    attached = {key: stored_attachment(path, study, key, checksum) for key, checksum in named}

    def own(place: int) -> Site:
        record, inherited = (
            _record(path, *recipe.inputs[place]),
            _inherited(path, study, version, place),
        )
        return recipe.site(record, inherited, attached)

    if recipe.study.sees_together(len(recipe.inputs)):
        return recipe.of_sites([own(place) for place in range(len(recipe.inputs))])[place]
    return own(_sites(path, study, version[0])[recipe.sites[place]])


def run_task(path: str, study: str, version: tuple[str, int], task: int) -> None:
    """Run a task and record it. Running it twice is harmless.

    `version` is the study's fingerprint and its members per task.
    """
    store = Store(path)
    _current(store, study, version)
    recipe, tasks = _study(path, study, version)
    stage, place, members = tasks.locate(task)
    if stage == "pool":
        with store.task(study, task, {}) as results:
            recipe.study.pool(recipe.built_model, stored_peers(store, recipe), results)
            _current(store, study, version)
        return
    catchment, site = recipe.sites[place], _case(path, study, version, place)
    span = slice(members.start, members.stop)
    if donor := recipe.settings.get("start_from"):
        own = span if store.attributes(donor)["members"] > 1 else slice(1)
        there = _sites(path, donor, recipe.start)[catchment]
        state = store.results(donor, {"catchment": there, "member": own}).read(END_STATE)
        site = dataclasses.replace(site, start_state=state)
    with store.task(study, task, {recipe.study.site_dim: place, "member": span}) as results:
        if stage == "map":
            recipe.study.map(site, members, results)
        else:
            getattr(recipe.study, stage)(site, results)
        results.close()
        _current(store, study, version)
