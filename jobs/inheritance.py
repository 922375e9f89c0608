"""`parameters_from`: taking a model and its best parameters from another study."""

from collections.abc import Mapping
from typing import Any

from gilgai.ensemble.design import Design
from gilgai.ensemble.errors import SettingsError, under, unknown
from gilgai.ensemble.models import MODELS, build_model
from gilgai.ensemble.studies.base import Source
from gilgai.jobs.files import Files
from gilgai.jobs.recipe import Recipe
from gilgai.storage.errors import StorageError
from gilgai.storage.store import Store


def inherit(
    source: Source,
    own_model: Mapping[str, Any] | None,
    earlier: Mapping[str, Recipe],
    catchments: list[str],
    files: Files,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A study's model table and its `Recipe.upstream`. Its own model overrides what it inherits."""
    with under("parameters_from"):
        try:
            store = None if source.store is None else files.store(source.store, source.study)
            donor = _donor(source.study, earlier if store is None else _finished_recipes(store))
        except StorageError as error:
            raise SettingsError(str(error)) from None
    assert donor.model is not None and donor.built_model is not None  # noqa: PT018
    with under("model"):
        own = donor.built_model.gathered({"name": donor.model["name"], **(own_model or {})})
    if own["name"] != donor.model["name"]:
        problem = (
            f"'{source.study}' fitted {donor.model['name']}; use that, or drop parameters_from"
        )
        raise SettingsError(problem, "model.name")
    model = changed_model(donor.model, own)
    with under("model"):
        built = build_model(model)
        overridden = {path for path in built.given if _states(own, built.key_of(path))}
        overridden |= set(own.get("parameters", ()))
    fitted = Design(
        donor.built_model, dict.fromkeys(donor.inherited_paths, 0.0), search=True
    ).stored
    paths = [path for path in fitted if path not in overridden and path in built.parameters]
    upstream: dict[str, Any] = {
        "study": donor.name,
        "fingerprint": donor.fingerprint,
        "paths": paths,
    }
    if store is not None:
        known = [name for name, _ in donor.inputs]
        if absent := [name for name in catchments if name not in known]:
            problem = (
                f"that study has no catchment '{absent[0]}'; name yours one of: {', '.join(known)}"
            )
            raise SettingsError(problem, "parameters_from")
        upstream["values"] = [
            best_member(store, donor.name, known.index(c), paths) for c in catchments
        ]
    return model, upstream


def best_member(store: Store, study: str, catchment: int, paths: list[str]) -> dict[str, float]:
    results = store.results(study, {"catchment": catchment, "member": 0})
    return {path: float(results.read(path)) for path in paths}


def _finished_recipes(store: Store) -> dict[str, Recipe]:
    store.require()
    return {
        name: Recipe.from_json(attributes["recipe"])
        for name, attributes in store.studies().items()
        if len(store.finished_tasks(name)) == attributes["tasks_total"]
    }


def _donor(name: str, recipes: Mapping[str, Recipe]) -> Recipe:
    donors = {key: recipe for key, recipe in recipes.items() if recipe.study.hands_on_parameters}
    if not donors:
        raise SettingsError(
            f"no calibration named '{name}' comes before this study; put one first, or name a "
            f'finished one in another store, as {{ store = "old.zarr", study = "{name}" }}'
        )
    if name not in donors:
        raise SettingsError(unknown("earlier calibration", name, donors))
    return donors[name]


def changed_model(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge one level down; below that, a value may be a distribution, and is replaced."""
    kind = MODELS[table["name"]]
    base, changes = kind.gathered(table), kind.gathered(changes)
    both = [key for key in changes if all(isinstance(t.get(key), Mapping) for t in (base, changes))]
    merged = {key: {**base[key], **changes[key]} for key in both if key not in kind.choice_keys}
    return {**base, **changes, **merged}


def _states(table: Any, key: str) -> bool:
    """Whether a table gives a dotted key, or a list that holds it."""
    for part in key.split("."):
        if not isinstance(table, Mapping):
            return True
        if part not in table:
            return False
        table = table[part]
    return True
