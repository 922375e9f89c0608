"""The answer of each study in a store."""

import json
from collections.abc import Iterator

import xarray as xr

from gilgai.ensemble.answer import Answer
from gilgai.jobs.recipe import Recipe
from gilgai.storage.results import open_study, with_summaries_loaded
from gilgai.storage.store import Store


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
            results = open_study(store, name)
            if note := unfinished(results):
                yield name, results, Answer("unfinished", [], [], warnings=[note])
            else:
                results = with_summaries_loaded(store, name, results)
                answer = Recipe.from_json(results.attrs["recipe"]).study.answer(results)
                answer.warnings.extend(json.loads(results.attrs["warnings"]))
                yield name, results, answer
