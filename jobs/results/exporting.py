"""Choosing what to export from a store, for the command and the service alike."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from gilgai.jobs.results.answers import unfinished, with_warnings
from gilgai.jobs.results.caveats import Caveats
from gilgai.jobs.results.summary import FitSummary, is_scored
from gilgai.storage.errors import ChangedError
from gilgai.storage.exports.export import choose_columns
from gilgai.storage.store.results import open_study
from gilgai.storage.store.store import Store


@dataclass(frozen=True)
class Export:
    """Its table is read lazily, and raises if the study is overwritten meanwhile."""

    table: xr.Dataset
    caveats: Caveats
    other_variables: Sequence[str] = ()


def choose_export(store: Store, study: str | None, variables: Sequence[str]) -> Export:
    """A study's results, or with no study a row for each catchment."""
    if study is None:
        return _summary_export(store)
    data = with_warnings(store, study)
    columns = choose_columns(data, variables)
    others = sorted(set(map(str, data.data_vars)) - set(columns))
    if note := unfinished(data):
        _refuse_while_running(store, study)
    return Export(data[columns], Caveats(bool(note), json.loads(data.attrs["warnings"])), others)


def _summary_export(store: Store) -> Export:
    with store.reading():
        store.check_studies_readable()
        studies = store.studies()
        fits = [name for name, attributes in studies.items() if is_scored(attributes)]
        opened = ((name, open_study(store, name, load_summaries=True)) for name in fits)
        summary = FitSummary(store, opened)
        table = summary.table()
        left_out = [*summary.unfinished, *(n for n in store.study_names() if n not in studies)]
    if left_out:
        _refuse_while_running(store, left_out[0])
    warnings = [f"'{name}' is unfinished, and is left out" for name in left_out]
    return Export(table, Caveats(bool(left_out), warnings))


def _refuse_while_running(store: Store, study: str) -> None:
    """A run that has stopped leaves results worth having. One that goes on leaves only gaps."""
    tasks = store.attributes(study).get("tasks_total")
    if store.place.is_locked() or len(store.finished_tasks(study)) == tasks:
        problem = f"study '{study}' is being written by a run"
        raise ChangedError(f"{store.name}: {problem}; export it once that has finished")
