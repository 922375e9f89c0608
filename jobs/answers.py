"""The answer of each study in a store."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gilgai.ensemble.answer import Answer, by_member, figure
from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.models import MODELS
from gilgai.jobs.concerns import Concerns, as_warnings
from gilgai.jobs.corrections import REDO, correction_of, corrections_since
from gilgai.jobs.recipe import Recipe, finished_sites
from gilgai.storage.ledger import REFUSED
from gilgai.storage.results import open_study, with_summaries_loaded
from gilgai.storage.store import Store

_MOST_LEAK_MM = 0.01


def refusals(study: xr.Dataset) -> list[str]:
    """Why any of its catchments was refused once the work had begun."""
    return [r for r in json.loads(study.attrs["failed_tasks"]) if r.startswith(REFUSED)]


def unfinished(study: xr.Dataset) -> str:
    """A sentence if a study has tasks left, else nothing."""
    done, total = study.attrs["tasks_done"], study.attrs["tasks_total"]
    if done == total:
        return ""
    failed = json.loads(study.attrs["failed_tasks"])
    parts = [f"only {done} of {total} tasks are done", *failed[:3]]
    if corrections_since(Recipe.from_json(study.attrs["recipe"])):
        parts.append(f"its method has since been corrected, so {REDO}")
    elif not refusals(study):
        parts.append("run the job again")
    return "; ".join(parts)


def answers(store: Store) -> Iterator[tuple[str, xr.Dataset, Answer]]:
    """Each study's name, results and answer. Its warnings include those given before it ran.

    If some catchments of a study were refused, the results are those of the rest.
    """
    store.require()
    with store.naming_damage():
        concerns = Concerns(store)
        for name in concerns.recipes:
            yield name, *_answered(store, name, concerns)


def _answered(store: Store, name: str, concerns: Concerns) -> tuple[xr.Dataset, Answer]:
    recipe, results = concerns.recipes[name], open_study(store, name)
    corrected = []
    if correction := correction_of(name, concerns.recipes):
        corrected.append(f"this study {correction}; {REDO}")
    if not (note := unfinished(results)):
        results = with_summaries_loaded(store, name, results)
    elif refusals(results) and (sites := finished_sites(store, name)):
        results = results.isel({recipe.study.site_dim: sites})
        results = results.assign_attrs(tasks_done=results.attrs["tasks_total"])
    else:
        return results, Answer("unfinished", [], [], warnings=[note, *corrected])
    answer = recipe.study.answer(results)
    refused = {*recipe.sites} - {*results[recipe.study.site_dim].values.tolist()}
    inherited = [e for e in concerns.inherited_by(name) if e.concern.catchment not in refused]
    answer.warnings[:0] = [
        *refusals(results),
        *as_warnings(inherited),
        *corrected,
        *_leaks(recipe, results),
    ]
    answer.warnings.extend(json.loads(results.attrs["warnings"]))
    return results, answer


def _leaks(recipe: Recipe, results: xr.Dataset) -> list[str]:
    """Tests hold the built-in models to their balance, but nothing holds a user's."""
    if not recipe.model or recipe.model["name"] in MODELS or "balance_error" not in results:
        return []
    worst = np.fmax.reduce(abs(by_member(results["balance_error"])), axis=None, initial=0)
    return [
        f"{recipe.model['name']} does not conserve water: its balance is out by up to "
        f"{figure(worst)} mm. Mend it before using these results"
    ] * bool(worst > _MOST_LEAK_MM)


def later_warnings(results: xr.Dataset, answer: Answer) -> list[str]:
    """Those that were not given before the study ran."""
    given = set(json.loads(results.attrs["warnings"]))
    return [line for line in answer.warnings if line not in given]


def with_warnings(store: Store, name: str) -> xr.Dataset:
    """A study to hand on, whose `warnings` include what its results showed."""
    results = open_study(store, name)
    try:
        warnings = _answered(store, name, Concerns(store))[1].warnings
    except SettingsError as error:  # the numbers need not wait for a user's model to be installed
        warnings = [f"the results were not checked: {error}", *json.loads(results.warnings)]
    return results.assign_attrs(warnings=json.dumps(warnings, ensure_ascii=False))
