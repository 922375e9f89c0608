"""Opening a store as xarray objects."""

import json
import os
from typing import Any, cast

import xarray as xr

from gilgai.storage.arrays import TIME_DIMS
from gilgai.storage.errors import StorageError
from gilgai.storage.store import Store, input_group

_MOST_LOADED, _MOST_LOADED_EACH = 2**23, 2**19  # values


def _open(store: Store, group: str) -> xr.Dataset:
    return xr.open_dataset(
        cast(Any, store.place.zarr(read_only=True)),
        group=group,
        engine="zarr",
        consolidated=False,
        zarr_format=3,
        cache=False,
        decode_times=xr.coders.CFDatetimeCoder(time_unit="s"),  # reaches beyond the year 2262
        decode_timedelta=False,
    )


def open_study(store: Store, name: str) -> xr.Dataset:
    """One study, read lazily, with its `tasks_done` counted."""
    store.require()
    if name not in (studies := store.studies()):
        raise StorageError(
            f"{store.name}: no study is named '{name}'; use one of: {', '.join(studies)}"
        )
    study = _open(store, name)
    in_order = study[study.attrs["variables"].split()]
    failures = json.dumps(list(store.ledger(name).failures().values()))
    return in_order.assign_attrs(tasks_done=len(store.finished_tasks(name)), failed_tasks=failures)


def with_summaries_loaded(store: Store, name: str, study: xr.Dataset) -> xr.Dataset:
    """Read the small results now: a catchment at a time through xarray is many times slower."""
    loaded, room = study.copy(), _MOST_LOADED
    for key, data in sorted(study.data_vars.items(), key=lambda item: item[1].size):
        if data.size <= min(room, _MOST_LOADED_EACH) and not {*data.dims} & {*TIME_DIMS}:
            array = store.array(name, str(key))
            if array.dtype == data.dtype and array.is_plain:
                loaded.variables[key].data, room = array[()], room - data.size
    return loaded


def open_input(store: Store, catchment: str) -> xr.Dataset:
    return _open(store, input_group(catchment))


def open_results(path: str | os.PathLike[str]) -> xr.DataTree:
    """Open a result store, lazily: a folder, or s3://BUCKET/NAME.

    The tree has a node for each study, and the cleaned records under `inputs`. A study is finished
    when its attributes `tasks_done` and `tasks_total` are equal. Until then, members that have not
    been run have `status` 0 and NaN results.
    """
    store = Store(path)
    store.require()
    inputs = store.input_groups()
    tree = xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=store.attributes()),
            **{name: open_study(store, name) for name in store.studies()},
            **{name: _open(store, name) for name in inputs if "checksum" in store.attributes(name)},
        }
    )
    tree.encoding = {"source": store.location}
    return tree
