"""`parameters_from`: taking a model and its fitted parameters from another study."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.inference.weights import equally_weighted
from gilgai.ensemble.models import build_model, model_type
from gilgai.ensemble.running.design import Design, Inherited
from gilgai.ensemble.studies.base import ModelStudy, Source, Study
from gilgai.ensemble.studies.uncertainty import Uncertainty
from gilgai.jobs.planning.corrections import REDO, correction_of, lineage
from gilgai.jobs.planning.recipe import Recipe, stored_recipes
from gilgai.jobs.spec.files import Files
from gilgai.storage.errors import StorageError
from gilgai.storage.store.arrays import Region, TaskResults
from gilgai.storage.store.snapshot import Snapshot
from gilgai.storage.store.store import Store

_MOST_COPIED = 500_000  # every task reads its recipe


def inherit(
    study: ModelStudy,
    earlier: Mapping[str, Recipe],
    catchments: list[str],
    files: Files,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A study's model table and its `Recipe.upstream`. Its own model overrides what it inherits."""
    source, own_model = study.parameters_from, study.model
    assert source is not None
    with under("parameters_from"):
        try:
            store = None if source.store is None else files.store(source.store, source.study)
            if store is None:
                donor, stored = _donor(source.study, earlier), None
            else:
                with store.reading(source.study):
                    _refuse_corrected(store, source, files)
                    store.check_studies_readable()
                    donor = _donor(source.study, _finished_recipes(store))
                    stored = store.snapshot(source.study)
        except StorageError as error:
            raise SettingsError(str(error)) from None
        taken = _what_is_taken(study, source, donor.study)
    assert donor.model is not None and donor.built_model is not None  # noqa: PT018
    with under("model"):
        own = donor.built_model.settings.gathered(
            {"name": donor.model["name"], **(own_model or {})}
        )
    if own["name"] != donor.model["name"]:
        problem = (
            f"'{source.study}' fitted {donor.model['name']}; use that, or drop parameters_from"
        )
        raise SettingsError(problem, "model.name")
    model = changed_model(donor.built_model.settings.stated(), own)
    with under("model"):
        built = build_model(model)
        overridden = {path for path in built.given if _states(own, built.settings.key_of(path))}
        overridden |= set(own.get("parameters", ()))
    fitted = Design(
        donor.built_model, dict.fromkeys(donor.inherited_paths, 0.0), search=True
    ).stored
    paths = [path for path in fitted if path not in overridden and path in built.parameters]
    upstream: dict[str, Any] = {
        "study": donor.name,
        "fingerprint": donor.fingerprint,
        "paths": paths,
        **(taken if paths else {}),
    }
    if stored is not None:
        known = [name for name, _ in donor.inputs]
        if absent := [name for name in catchments if name not in known]:
            problem = (
                f"that study has no catchment '{absent[0]}'; name yours one of: {', '.join(known)}"
            )
            raise SettingsError(problem, "parameters_from")
        with under("parameters_from"):
            sites = {name: known.index(name) for name in catchments}
            upstream["values"] = _copied(stored, upstream, sites)
    return model, upstream


def _what_is_taken(study: ModelStudy, source: Source, donor: Study) -> dict[str, Any]:
    """Nothing need be said of a calibration, whose best member is its first."""
    takes_one = study.searches or study.takes_best_member
    if takes_one or not isinstance(donor, Uncertainty):
        if source.members is not None:
            who = f"a {study.kind} study takes" if takes_one else "a calibration gives"
            raise SettingsError(f"{who} only the best member; remove this", "members")
        return {"best_member": True} if isinstance(donor, Uncertainty) else {}
    if (source.members or 0) > donor.sample_size:
        raise SettingsError(f"make it at most that study's {donor.sample_size:,}", "members")
    return {"members": source.members or donor.sets_handed_on}


def _copied(
    stored: Snapshot, upstream: Mapping[str, Any], sites: Mapping[str, int]
) -> list[dict[str, Any]]:
    """Another store's values by catchment, for the recipe to hold."""
    each = len(sites) * len(upstream["paths"])
    if "members" in upstream and each * upstream["members"] > _MOST_COPIED:
        problem = f"at most {_MOST_COPIED:,} numbers are copied from another store"
        raise SettingsError(f"{problem}; give members = {_MOST_COPIED // each} or fewer", "members")
    copies = []
    for name, site in sites.items():
        try:
            values = read_inherited(stored.results, upstream, site)
        except StorageError as error:
            raise SettingsError(str(error)) from None
        if any(np.isnan(sets).all() for sets in values.values()):
            problem = f"that study has no member with any weight in catchment '{name}'"
            raise SettingsError(f"{problem}; run it with a laxer threshold, or name another")
        copies.append({path: np.asarray(value).tolist() for path, value in values.items()})
    return copies


def read_inherited(
    results: Callable[[Region], TaskResults], upstream: Mapping[str, Any], catchment: int
) -> Inherited:
    """The best member, or equally weighted sets. Those are NaN if no member has any weight."""
    paths = upstream["paths"]
    every = results({"catchment": catchment})
    if count := upstream.get("members"):
        if not (weights := every.read("weight")).any():
            return {path: np.full(count, np.nan) for path in paths}
        chosen = equally_weighted(weights, count)
        return {path: every.read(path)[chosen] for path in paths}
    if "best_member" in upstream and not every.read("weighted_members"):
        return dict.fromkeys(paths, np.nan)
    member = int(every.read("best_member")) if "best_member" in upstream else 0
    best = results({"catchment": catchment, "member": member})
    return {path: float(best.read(path)) for path in paths}


def _refuse_corrected(store: Store, source: Source, files: Files) -> None:
    recipes = stored_recipes(store.studies())
    for recipe in lineage(source.study, recipes):  # so that a queued job takes these along too
        files.store(source.store or "", recipe.name)
    if correction := correction_of(source.study, recipes):
        raise SettingsError(f"study '{source.study}' of {source.store} {correction}; {REDO}")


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
            f"no calibration named '{name}' can run before this study, nor any uncertainty study; "
            "add one, or name a finished one in another store, as "
            f'{{ store = "old.zarr", study = "{name}" }}'
        )
    if name not in donors:
        raise SettingsError(unknown("earlier calibration or uncertainty study", name, donors))
    return donors[name]


def changed_model(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge one level down; below that, a value may be a distribution, and is replaced."""
    kind = model_type(table["name"]).settings_type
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
