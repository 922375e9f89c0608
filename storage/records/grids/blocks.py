"""Read a gridded variable a block at a time, and sum its cells for every catchment at once."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Floats, Integers
from gilgai.storage.records.grids.opening import RELEASES, Field, open_grid
from gilgai.storage.records.grids.weights import Weights

_BLOCK_VALUES = 2**22
# What files use for an empty cell without saying so.
_CODES = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999, -32767, -32768)
_LARGEST = 1e15


@dataclass(frozen=True)
class Tile:
    """A rectangle of cells, and the weights of the catchments that reach into it."""

    rows: slice
    columns: slice
    catchments: Integers
    cells: tuple[Integers, Integers]  # the rows and columns that are used, from its corner
    weights: sparse.csr_array  # by catchment and cell


class Sums(NamedTuple):
    """By catchment and step: the weighted sum, and the weight of the cells that were empty."""

    total: Floats
    lost: Floats | None


@dataclass(frozen=True)
class Block:
    label: str
    path: Path
    name: str
    dims: tuple[Hashable, Hashable, Hashable]
    steps: slice
    tile: Tile
    codes: tuple[float, ...]  # the job's own for an empty cell


def tiles_of(field: Field, weights: Sequence[Weights | None]) -> list[Tile]:
    """Tiles are made of the file's own chunks, so that none is unpacked twice. Their edges do not
    depend on the catchments, so neither do the last bits of a catchment's sums."""
    chunk_steps, height, width = field.chunk
    columns = field.mesh.shape[1]
    width *= max(min(_BLOCK_VALUES // (chunk_steps * height * width), -(-columns // width)), 1)
    height *= max(_BLOCK_VALUES // (chunk_steps * height * width), 1)
    present = [(n, each) for n, each in enumerate(weights) if each is not None]
    if not present:
        return []
    owner = np.concatenate([np.full(len(each.values), n) for n, each in present])
    row = np.concatenate([each.rows for _, each in present])
    column = np.concatenate([each.columns for _, each in present])
    value = np.concatenate([each.values for _, each in present])
    tile = row // height * columns + column // width
    order = np.argsort(tile, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(tile[order])) + 1)
    return [_tile(owner[some], row[some], column[some], value[some]) for some in groups]


def _tile(owner: Integers, row: Integers, column: Integers, value: Floats) -> Tile:
    rows, columns = (slice(int(each.min()), int(each.max()) + 1) for each in (row, column))
    width = columns.stop - columns.start
    catchments, which = np.unique(owner, return_inverse=True)
    flat = (row - rows.start) * width + column - columns.start
    cells, place = np.unique(flat, return_inverse=True)
    weights = sparse.csr_array((value, (which, place)), shape=(len(catchments), len(cells)))
    return Tile(rows, columns, catchments, np.divmod(cells, width), weights)


def blocks_of(field: Field, tiles: Sequence[Tile], codes: Sequence[float]) -> Iterator[Block]:
    count = field.times.sizes["time"]
    for tile in tiles:
        cells = (tile.rows.stop - tile.rows.start) * (tile.columns.stop - tile.columns.start)
        chunks = _BLOCK_VALUES // (field.chunk[0] * max(cells, len(tile.catchments)))
        length = field.chunk[0] * min(max(chunks, 1), 4096)  # HDF5 spends memory on each chunk
        for first in range(0, count, length):
            steps = slice(first, min(first + length, count))
            yield Block(field.label, field.path, field.name, field.dims, steps, tile, (*codes,))


def sum_block(block: Block) -> Sums:
    tile = block.tile
    try:
        with open_grid(block.path) as data:
            variable = data.variables[block.name]
            window = dict.fromkeys(variable.dims, 0) | dict(
                zip(block.dims, (block.steps, tile.rows, tile.columns), strict=True)
            )
            loaded = variable.isel(window).load()
            for release in range(1, variable.sizes.get(RELEASES, 1)):
                loaded = loaded.fillna(variable.isel(window | {RELEASES: release}).load())
    except StorageError as error:
        raise StorageError(f"{block.label}: {error}") from None
    time, *space = block.dims
    values = loaded.transpose(*space, time).values[tile.cells]  # by cell and step
    if values.dtype.kind != "f":
        values = values.astype(float)
    is_empty = ~(np.abs(values) < _LARGEST)
    if block.codes or (values <= max(_CODES)).any():
        is_empty |= np.isin(values, np.array([*_CODES, *block.codes], values.dtype))
    if not is_empty.any():
        return Sums(tile.weights @ values.astype(float), None)
    values[is_empty] = 0
    return Sums(tile.weights @ values.astype(float), tile.weights @ is_empty.astype(float))
