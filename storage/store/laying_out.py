"""The files of a study before any task has run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from gilgai.storage.store.arrays import Declared, create_array


def layout_files(
    study: str, variables: Mapping[str, Declared], owned: Mapping[str, int]
) -> dict[str, bytes]:
    """The metadata and coordinates of a study's arrays, by key."""
    files: dict[str, Any] = {}
    _lay_out(zarr.open_group(MemoryStore(files), path=study, zarr_format=3), variables, owned)
    return {key: content.to_bytes() for key, content in files.items() if key.count("/") > 1}


def _lay_out(
    group: zarr.Group, variables: Mapping[str, Declared], owned: Mapping[str, int]
) -> None:
    labels = [
        key
        for key, variable in variables.items()
        if variable.values is not None and len(variable.dims) == 1 and variable.dims != (key,)
    ]
    for key, variable in variables.items():
        attrs = {"units": variable.units, "long_name": variable.long_name, **variable.attrs}
        beside = [label for label in labels if variables[label].dims[0] in variable.dims]
        if beside and variable.values is None:
            attrs["coordinates"] = " ".join(beside)
        sizes, known = sizes_of(variable, variables), variable.values
        create_array(
            group, key, sizes, variable.dtype, attrs, owned if known is None else {}, known
        )


def sizes_of(variable: Declared, variables: Mapping[str, Declared]) -> dict[str, int]:
    """The length of each of a variable's dimensions, from their coordinates."""
    return {dim: len(np.asarray(variables[dim].values)) for dim in variable.dims}
