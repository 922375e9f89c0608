"""Creating zarr arrays that plain xarray can read, and writing one task's part of them."""

import functools
import itertools
import json
import math
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from gilgai.storage.store.checkpoint import Checkpoint
from gilgai.storage.store.chunks import StoredArray

_CHUNK_VALUES = 2**19  # 4 MB of float64
_TIME_ENCODING = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
TIME_DIMS = ("time", "month", "year")
Region = Mapping[str, int | slice]


class Declared(Protocol):
    """What must be known of a variable to create it."""

    @property
    def dims(self) -> tuple[str, ...]: ...
    @property
    def units(self) -> str: ...
    @property
    def long_name(self) -> str: ...
    @property
    def dtype(self) -> str: ...
    @property
    def values(self) -> NDArray[Any] | None: ...
    @property
    def attrs(self) -> Mapping[str, Any]: ...


def chunk_shape(sizes: Mapping[str, int], owned: Mapping[str, int]) -> tuple[int, ...]:
    """Chunks that no two tasks share, given what one task owns along each divided dimension."""
    chunks = {dim: min(owned.get(dim, size), size) for dim, size in sizes.items()}
    for dim in chunks:
        if dim in TIME_DIMS or (len(chunks) == 1 and dim not in owned):
            others = int(np.prod([size for name, size in chunks.items() if name != dim]))
            chunks[dim] = min(chunks[dim], max(_CHUNK_VALUES // others, 1))
    return tuple(chunks.values())


def as_numbers(
    values: NDArray[Any], attrs: Mapping[str, Any]
) -> tuple[NDArray[Any], Mapping[str, Any]]:
    """Values and attributes as they are stored: times become seconds."""
    if values.dtype.kind != "M":
        return values, attrs
    return values.astype("datetime64[s]").astype("int64"), {**attrs, **_TIME_ENCODING}


def create_array(
    group: zarr.Group,
    name: str,
    sizes: Mapping[str, int],
    dtype: Any,
    attrs: Mapping[str, Any],
    owned: Mapping[str, int],
    values: NDArray[Any] | None = None,
) -> None:
    """Add an array. Unwritten parts read as NaN, or as zero if they are integers.

    Text may be of any length if `dtype` is "str", and has a fixed length if it is such as "U8".
    """
    kind = np.dtype(dtype).kind
    if kind == "M" and values is not None:
        dtype, (values, attrs) = "int64", as_numbers(values, attrs)
    is_any_length = kind == "U" and not np.dtype(dtype).itemsize
    array = group.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks=chunk_shape(sizes, owned),
        dtype=str if is_any_length else dtype,
        fill_value={"f": np.nan, "U": ""}.get(kind, 0),
        compressors=[BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()],
        dimension_names=list(sizes),
        attributes=dict(attrs),
        config={"write_empty_chunks": True},
    )
    if values is not None:
        array[...] = values.astype(object) if is_any_length else values


@functools.cache
def _metadata_of(dtype: str) -> dict[str, Any]:
    files: dict[str, Any] = {}
    create_array(zarr.open_group(MemoryStore(files), zarr_format=3), "a", {"a": 1}, dtype, {}, {})
    return dict(json.loads(files["a/zarr.json"].to_bytes()))


def array_metadata(sizes: Mapping[str, int], dtype: str, attrs: Mapping[str, Any]) -> bytes:
    """The zarr.json that `create_array` would write for undivided numbers, at far less cost."""
    grid = {"name": "regular", "configuration": {"chunk_shape": chunk_shape(sizes, {})}}
    shaped = {"shape": [*sizes.values()], "chunk_grid": grid, "dimension_names": [*sizes]}
    return json.dumps(_metadata_of(dtype) | shaped | {"attributes": dict(attrs)}).encode()


class TaskResults:
    """One task's region of a study's arrays: an index or a slice along each divided dimension."""

    def __init__(
        self,
        arrays: Callable[[str], StoredArray],
        region: Region,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._arrays, self._region, self._checkpoint = arrays, region, checkpoint
        self._series: dict[str, _Series] = {}
        self._unreadable: Collection[str] = ()
        self._writable: Collection[str] | None = None

    def limit_to(self, writes: Mapping[str, list[str]], stage: str, reads: Collection[str]) -> None:
        """Hold a stage to what it declares. `writes` has the variables of every stage."""
        self._writable = writes[stage]
        readable = {name for known in (stage, *reads) for name in writes.get(known, ())}
        self._unreadable = {name for names in writes.values() for name in names} - readable

    def _check_writable(self, name: str) -> None:
        if self._writable is not None and name not in self._writable:
            raise LookupError(f"this stage does not declare that it writes '{name}'")

    def _open(self, name: str) -> tuple[Any, tuple[Any, ...], tuple[int, ...]]:
        """An array, the task's index into it, and the shape of that part."""
        array = self._arrays(name)
        index = tuple(self._region.get(dim, slice(None)) for dim in array.dims)
        shape = np.broadcast_to(0, array.shape)[index].shape
        return array, index, shape

    def read(self, name: str) -> NDArray[Any]:
        if name in self._unreadable:
            raise LookupError(f"this stage does not declare that it reads the stage of '{name}'")
        array, index, _ = self._open(name)
        return np.asarray(array[index])

    def write(self, name: str, values: Any, dims: Sequence[str] | None = None) -> None:
        self._check_writable(name)
        array, index, shape = self._open(name)
        if dims is not None:
            order = [dims.index(dim) for dim in array.dims if dim in dims]
            if len(order) < len(dims):
                raise ValueError(f"'{name}' is declared with the axes {array.dims}, not {dims}")
            values = np.transpose(values, order)
        if not isinstance(values, str):
            values = _fitted(name, np.asarray(values), shape)
        array[index] = values

    def append(self, name: str, first: Any, values: NDArray[Any]) -> None:
        self._check_writable(name)
        if name not in self._series:
            array, index, shape = self._open(name)
            axis = self._arrays(array.dims[-1])
            self._series[name] = _Series(name, array, index, shape, _position(axis, first))
        self._series[name].append(values)

    def checkpoint(self, arrays: Mapping[str, Any]) -> None:
        if self._checkpoint:
            pending = {name: series.pending() for name, series in self._series.items()}
            self._checkpoint.save(arrays, pending)

    def restore(self) -> dict[str, NDArray[Any]]:
        arrays, pending = self._checkpoint.load() if self._checkpoint else ({}, {})
        for name, (start, values) in pending.items():
            self._series[name] = series = _Series(name, *self._open(name), start, start)
            series.append(values)
        return arrays

    def close(self) -> None:
        """Write what is still buffered."""
        for series in self._series.values():
            series.close()


def _fitted(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """One of their axes may stand for several in a row, as lanes do for scenarios and members."""
    edges = {1, *itertools.accumulate(shape, operator.mul)}
    is_in_order = edges.issuperset(itertools.accumulate(values.shape, operator.mul))
    if values.size != math.prod(shape) or (values.size and not is_in_order):
        raise ValueError(f"'{name}' is declared with the shape {shape}, but has {values.shape}")
    return values.reshape(shape)


def _position(axis: Any, label: Any) -> int:
    """The index of the step that holds a label, reading no more of a long axis than is needed."""
    wanted = (
        label.astype("datetime64[s]").astype(int) if isinstance(label, np.datetime64) else label
    )
    length = axis.chunks[0]
    for first in range(0, axis.shape[0], length):
        within = int(np.searchsorted(axis[first : first + length], wanted, side="right"))
        if within < length:
            return first + within - 1
    return int(axis.shape[0]) - 1


class _Series:
    """Gathers a series into whole chunks along its last axis, and writes every one of them."""

    def __init__(
        self,
        name: str,
        array: Any,
        index: tuple[Any, ...],
        shape: tuple[int, ...],
        first: int,
        start: int = 0,
    ) -> None:
        self._name, self._array, self._index = name, array, index[:-1]
        self._buffer = np.full((*shape[:-1], array.chunks[-1]), array.fill_value, array.dtype)
        self._start = start  # of the chunk in the buffer
        while first >= self._start + array.chunks[-1]:
            self._flush()
        self._filled = first - self._start

    def pending(self) -> tuple[int, NDArray[Any]]:
        """Where the unwritten part starts, and its values."""
        return self._start, self._buffer[..., : self._filled]

    def append(self, values: NDArray[Any]) -> None:
        values = _fitted(self._name, values, (*self._buffer.shape[:-1], values.shape[-1]))
        while count := min(values.shape[-1], self._buffer.shape[-1] - self._filled):
            self._buffer[..., self._filled : self._filled + count] = values[..., :count]
            self._filled, values = self._filled + count, values[..., count:]
            if self._filled == self._buffer.shape[-1]:
                self._flush()

    def _flush(self) -> None:
        stop = min(self._start + self._buffer.shape[-1], self._array.shape[-1])
        self._array[(*self._index, slice(self._start, stop))] = self._buffer[
            ..., : stop - self._start
        ]
        self._buffer[...] = self._array.fill_value
        self._start, self._filled = stop, 0

    def close(self) -> None:
        while self._start < self._array.shape[-1]:
            self._flush()
