"""The files of a study before any task has run."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr
from zarr.errors import UnstableSpecificationWarning
from zarr.storage import MemoryStore

from gilgai.storage.store.arrays import Declared, create_array


def layout_files(
    study: str, variables: Mapping[str, Declared], owned: Mapping[str, int], fixed_text: bool
) -> dict[str, bytes]:
    """The metadata and coordinates of a study's arrays, by key.

    With `fixed_text`, coordinates of text have a fixed length. xarray can neither plot along text
    of any length, which release 0.1.0 stored, nor find its `idxmax`.
    """
    files: dict[str, Any] = {}
    group = zarr.open_group(MemoryStore(files), path=study, zarr_format=3)
    with warnings.catch_warnings():
        # zarr 3.1 is older than the specification of that type, `fixed_length_utf32`.
        warnings.simplefilter("ignore", UnstableSpecificationWarning)
        _lay_out(group, variables, owned, fixed_text)
    return {key: content.to_bytes() for key, content in files.items() if key.count("/") > 1}


def _lay_out(
    group: zarr.Group, variables: Mapping[str, Declared], owned: Mapping[str, int], fixed_text: bool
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
        dtype = variable.dtype
        if fixed_text and dtype == "str" and known is not None:
            known = np.array(known.tolist(), dtype=str)
            dtype = known.dtype.str
        create_array(group, key, sizes, dtype, attrs, owned if known is None else {}, known)


def sizes_of(variable: Declared, variables: Mapping[str, Declared]) -> dict[str, int]:
    """The length of each of a variable's dimensions, from their coordinates."""
    return {dim: len(np.asarray(variables[dim].values)) for dim in variable.dims}
