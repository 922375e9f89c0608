"""The answer of each study in a store."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gilgai.ensemble.answer import Answer, by_member, figure
from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.models import MODELS
from gilgai.jobs.recipe import Recipe
from gilgai.storage.results import open_study, with_summaries_loaded
from gilgai.storage.store import Store

_MOST_LEAK_MM = 0.01


def unfinished(study: xr.Dataset) -> str:
    """A sentence if a study has tasks left, else nothing."""
    done, total = study.attrs["tasks_done"], study.attrs["tasks_total"]
    failed = "".join(f"{reason}; " for reason in json.loads(study.attrs["failed_tasks"])[:3])
    return (
        "" if done == total else f"only {done} of {total} tasks are done; {failed}run the job again"
    )


def answers(store: Store) -> Iterator[tuple[str, xr.Dataset, Answer]]:
    """Each study's name, results and answer. Its warnings include those given before it ran."""
    store.require()
    with store.naming_damage():
        for name in store.studies():
            yield name, *_answered(store, name)


def _answered(store: Store, name: str) -> tuple[xr.Dataset, Answer]:
    results = open_study(store, name)
    if note := unfinished(results):
        return results, Answer("unfinished", [], [], warnings=[note])
    results = with_summaries_loaded(store, name, results)
    recipe = Recipe.from_json(results.attrs["recipe"])
    answer = recipe.study.answer(results)
    answer.warnings[:0] = _leaks(recipe, results)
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
        warnings = _answered(store, name)[1].warnings
    except SettingsError as error:  # the numbers need not wait for a user's model to be installed
        warnings = [f"the results were not checked: {error}", *json.loads(results.warnings)]
    return results.assign_attrs(warnings=json.dumps(warnings, ensure_ascii=False))
