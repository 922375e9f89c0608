"""Opening a store as xarray objects."""

import json
import os
from typing import Any, cast

import numpy as np
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.store.arrays import TIME_DIMS
from gilgai.storage.store.snapshot import Snapshot
from gilgai.storage.store.store import Store, input_group

_MOST_LOADED, _MOST_LOADED_EACH = 2**23, 2**19  # values


def _open(snapshot: Snapshot) -> xr.Dataset:
    return xr.open_dataset(
        cast(Any, snapshot.zarr()),
        group=snapshot.group,
        engine="zarr",
        consolidated=False,
        zarr_format=3,
        cache=False,
        decode_times=xr.coders.CFDatetimeCoder(time_unit="s"),  # reaches beyond the year 2262
        decode_timedelta=False,
    )


def _with_plain_labels(study: xr.Dataset) -> xr.Dataset:
    """Release 0.1.0 stored labels in a type that xarray's `plot` and `idxmax` refuse."""
    labels = {
        name: (label.dims, np.array(label.values.tolist(), dtype=str), label.attrs)
        for name, label in study.coords.items()
        if label.dtype.kind in "OT"
    }
    return study.assign_coords(labels)


def open_study(store: Store, name: str, load_summaries: bool = False) -> xr.Dataset:
    """One study as it stands now, read lazily, with its `tasks_done` counted.

    With `load_summaries` the small results are read at once, since a catchment at a time through
    xarray is many times slower.
    """
    snapshot = store.snapshot(name)
    assert snapshot.progress is not None
    study = _with_plain_labels(_open(snapshot)[snapshot.variables]).assign_attrs(
        tasks_done=len(snapshot.progress.finished),
        failed_tasks=json.dumps(list(snapshot.progress.failures.values())),
    )
    room = _MOST_LOADED if load_summaries else 0
    for key, data in sorted(study.variables.items(), key=lambda item: item[1].size):
        is_small = data.size <= min(room, _MOST_LOADED_EACH) and not {*data.dims} & {*TIME_DIMS}
        if is_small and key in study.data_vars:
            array = snapshot.array(str(key))
            if array.dtype == data.dtype and array.is_plain:
                data.data, room = array[()], room - data.size
    return study


def open_input(store: Store, catchment: str) -> xr.Dataset:
    return _open(Snapshot(store.place, input_group(catchment)))


def store_of(results: str | os.PathLike[str] | xr.DataTree) -> Store:
    """The store that a user means. A tree stands for the very studies that it was opened with."""
    if not isinstance(results, xr.DataTree):
        return Store(results)
    if not results.is_root or "source" not in results.encoding:
        raise StorageError("store: give the whole of what `jobs.run` returns, or a folder")
    store = Store(str(results.encoding["source"]))
    studies = {name: node.attrs for name, node in results.children.items()}
    store.fingerprints = {n: a["fingerprint"] for n, a in studies.items() if "fingerprint" in a}
    return store


def open_results(path: str | os.PathLike[str]) -> xr.DataTree:
    """Open a result store, lazily: a folder, or s3://BUCKET/NAME.

    The tree has a node for each study, and the cleaned records under `inputs`. A study is finished
    when its attributes `tasks_done` and `tasks_total` are equal. Until then, members that have not
    been run have `status` 0 and NaN results.

    The tree shows the store as it was when it was opened. Reading from it raises `ValueError` if a
    file has been lost or damaged, or if the study has since been overwritten.
    """
    return open_tree(Store(path))


def open_tree(store: Store) -> xr.DataTree:
    with store.reading():
        store.check_studies_readable()
        nodes = {"/": xr.Dataset(attrs=store.attributes())}
        nodes |= {name: open_study(store, name) for name in store.studies()}
        nodes |= {group: _open(Snapshot(store.place, group)) for group in _input_groups(store)}
    tree = xr.DataTree.from_dict(nodes)
    tree.encoding = {"source": store.location}
    return tree


def _input_groups(store: Store) -> list[str]:
    """The records that the store holds, and any that a study names and it has lost."""
    recipes = (json.loads(about["recipe"]) for about in store.studies().values())
    needed = {input_group(name) for recipe in recipes for name, _ in recipe["inputs"]}
    return sorted(needed.union(store.inputs()))
