"""What files take on a disk, which gives each file and each folder whole blocks."""

import contextlib
import itertools
import math
import operator
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gilgai.storage.store.arrays import Declared, as_numbers, chunk_shape
from gilgai.storage.store.chunks import encoded

BLOCK = 4096  # bytes, as on ext4, XFS, APFS and NTFS
# The share of a result that is left after compression. Its integers are flags and counts.
_LEFT_OF_FLOATS, _LEFT_OF_OTHERS = 0.75, 0.05
_TEXT_BYTES = 8000  # a fitted generator, as JSON
_SAMPLED_VALUES = 2**14
_BYTES_TO_LIST = 25  # a file and its checksum, in the ledger


class Footprint(NamedTuple):
    size: int = 0  # bytes on disk
    files: int = 0
    folders: int = 0

    def times(self, factor: float) -> "Footprint":
        return Footprint(*(round(factor * part) for part in self))


def total(parts: Iterable[Footprint]) -> Footprint:
    return Footprint(*map(sum, zip(*parts, strict=True)))


def of_file(size: float) -> Footprint:
    return Footprint(BLOCK * max(math.ceil(size / BLOCK), 1), 1)


def of_folders(count: int) -> Footprint:
    return Footprint(BLOCK * count, 0, count)


def of_group(attributes_size: int) -> Footprint:
    return total([of_folders(1), of_file(attributes_size)])


def of_chunks(
    sizes: Mapping[str, int], owned: Mapping[str, int], bytes_per_value: float
) -> Footprint:
    """An array's chunks, which lie in a level of folders for each dimension."""
    if 0 in sizes.values():
        return Footprint()
    chunks = chunk_shape(sizes, owned)
    counts = [math.ceil(size / chunk) for size, chunk in zip(sizes.values(), chunks, strict=True)]
    *levels, files = itertools.accumulate(counts, operator.mul, initial=1)
    each = of_file(math.prod(sizes.values()) * bytes_per_value / files)
    return total([each.times(files), of_folders(sum(levels))])


def of_known(sizes: Mapping[str, int], values: NDArray[Any]) -> Footprint:
    """An array whose values are at hand, so that a sample of them can be compressed."""
    if not values.size:
        return of_group(0)
    flat = values.reshape(-1)
    first = max(len(flat) - _SAMPLED_VALUES, 0) // 2
    sample, _ = as_numbers(flat[first : first + _SAMPLED_VALUES], {})
    if sample.dtype.kind in "OU":
        bytes_per_value = float(np.mean([len(str(text)) for text in sample]))
    else:
        bytes_per_value = len(encoded(sample)) / len(sample)
    return total([of_group(0), of_chunks(sizes, {}, bytes_per_value)])


def of_result(
    variable: Declared, sizes: Mapping[str, int], owned: Mapping[str, int], filled: float
) -> Footprint:
    """The chunks that tasks will write. `filled` is the share of them that is not padding."""
    dtype = np.dtype(variable.dtype)
    left = _LEFT_OF_FLOATS if dtype.kind == "f" else _LEFT_OF_OTHERS
    return of_chunks(sizes, owned, dtype.itemsize * left * filled or _TEXT_BYTES)


def of_ledger_entries(tasks: int, files: int) -> Footprint:
    """Those of so many tasks, which write so many files between them."""
    return of_file(_BYTES_TO_LIST * files / tasks).times(tasks)


def of_record(record: Any) -> Footprint:
    """A dataset among the inputs."""
    arrays = (of_known(series.sizes, series.values) for series in record.variables.values())
    return total([of_group(len(str(record.attrs))), *arrays])


def measured(folder: Path) -> Footprint:
    """What a folder takes now. A run may be removing its files meanwhile."""
    parts = []
    for parent, _, names in os.walk(folder):
        parts.append(of_folders(1))
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                parts.append(of_file(Path(parent, name).lstat().st_size))
    return total(parts)


def free_space(folder: Path) -> tuple[int, float]:
    """The bytes, and the files and folders, that can be added where a folder is or will be."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    entries = math.inf
    if os.name == "posix" and (disk := os.statvfs(nearest)).f_files:  # 0 if there is no limit
        entries = disk.f_favail
    return shutil.disk_usage(nearest).free, entries
