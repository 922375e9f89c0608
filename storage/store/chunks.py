"""Reading and writing whole chunks of numbers directly.

A catchment has dozens of small chunks, and zarr's event loop takes milliseconds for each. The
files are the same either way, and whatever is out of the ordinary is left to zarr.
"""

import itertools
import json
import math
import zlib
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import zarr
from numcodecs import CRC32C, Blosc, VLenUTF8
from numpy.typing import NDArray
from zarr.abc.store import Store as ZarrStore
from zarr.storage import WrapperStore

from gilgai.storage.store.checking import CheckedStore, Read, damage_error
from gilgai.storage.store.places.base import Place
from gilgai.storage.store.places.folder import Folder

_CODECS = ["bytes", "blosc", "crc32c"]
_BLOSC, _CHECKSUM = Blosc("lz4", clevel=5, shuffle=Blosc.SHUFFLE), CRC32C(location="end")
Slices = tuple[slice, ...]


def text_in(chunk: bytes) -> str:
    """From a whole chunk that holds one string."""
    return str(VLenUTF8().decode(_BLOSC.decode(chunk[:-4]))[0])


def encoded(chunk: NDArray[Any]) -> bytes:
    """The file that holds a chunk of numbers."""
    return bytes(_CHECKSUM.encode(_BLOSC.encode(chunk.ravel())))


class Recorder(WrapperStore[ZarrStore]):
    """Notes the checksum of every file that is written through it."""

    def __init__(self, store: ZarrStore, written: dict[str, int]) -> None:
        super().__init__(store)
        self.written = written

    def _with_store(self, store: ZarrStore) -> Self:
        return type(self)(store, self.written)

    async def set(self, key: str, value: Any) -> None:
        await super().set(key, value)
        self.written[key] = zlib.crc32(value.as_numpy_array())


class StoredArray:
    """`read` gives only whole files. `written` receives the checksum of each that is written."""

    def __init__(
        self, place: Place, key: str, read: Read, written: dict[str, int] | None = None
    ) -> None:
        self._place, self._key, self._read = place, key, read
        self._written = {} if written is None else written
        content = read(f"{key}/zarr.json")
        try:
            about = json.loads(content or b"")
            self.shape: tuple[int, ...] = tuple(about["shape"])
            grid = about["chunk_grid"]["configuration"]
            self.chunks: tuple[int, ...] = tuple(grid["chunk_shape"])
            self.dims: tuple[str, ...] = tuple(about.get("dimension_names") or ())
            codecs = [codec["name"] for codec in about["codecs"]]
            # The type of text of a fixed length is a table, where that of numbers is a name.
            self.is_plain = codecs == _CODECS and isinstance(about["data_type"], str)
            self.dtype = np.dtype(about["data_type"]).newbyteorder("<") if self.is_plain else object
            self.fill_value = np.array(about["fill_value"]).astype(self.dtype)
        except (ValueError, LookupError, TypeError):
            raise damage_error(place, f"{key}/zarr.json", "damaged") from None

    def _read_by_zarr(self, index: Any) -> NDArray[Any]:
        files = CheckedStore(self._place.zarr(read_only=True), self._read)
        return np.asarray(zarr.open_array(files, path=self._key, mode="r", zarr_format=3)[index])

    def _write_by_zarr(self, index: Any, values: Any) -> None:
        files = Recorder(self._place.zarr(read_only=False), self._written)
        array = zarr.open_array(files, path=self._key, mode="r+", zarr_format=3)
        array.with_config({"write_empty_chunks": True})[index] = values

    def chunk_keys(self) -> Iterator[str]:
        return (key for key, _, _ in self._pieces([range(size) for size in self.shape]))

    def _spans(self, index: Any) -> tuple[list[range], tuple[int, ...]] | None:
        """What an index covers along each axis, and the shape that it gives, if it is simple."""
        parts = index if isinstance(index, tuple) else (index,)
        parts += (slice(None),) * (len(self.shape) - len(parts))
        if not self.is_plain or not all(isinstance(part, int | slice) for part in parts):
            return None
        chosen = [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        spans = [range(c, c + 1) if isinstance(c, int) else c for c in chosen]
        if any(span.step != 1 or not span for span in spans):
            return None
        # Far away, it pays to move several chunks at once, as zarr does.
        if not isinstance(self._place, Folder) and math.prod(map(len, self._numbers(spans))) > 1:
            return None
        return spans, tuple(len(c) for c in chosen if isinstance(c, range))

    def _numbers(self, spans: list[range]) -> list[range]:
        pairs = zip(spans, self.chunks, strict=True)
        return [range(span[0] // size, span[-1] // size + 1) for span, size in pairs]

    def _pieces(self, spans: list[range]) -> Iterator[tuple[str, Slices, Slices]]:
        """Each chunk's key, and the overlap as it lies in the chunk and in the spans."""
        for numbers in itertools.product(*self._numbers(spans)):
            in_chunk, in_spans = [], []
            for number, size, span in zip(numbers, self.chunks, spans, strict=True):
                first, stop = max(number * size, span.start), min((number + 1) * size, span.stop)
                in_chunk.append(slice(first - number * size, stop - number * size))
                in_spans.append(slice(first - span.start, stop - span.start))
            yield "/".join([self._key, "c", *map(str, numbers)]), (*in_chunk,), (*in_spans,)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        if (simple := self._spans(index)) is None:
            return self._read_by_zarr(index)
        spans, shape = simple
        values = np.full([len(span) for span in spans], self.fill_value)
        for key, in_chunk, in_spans in self._pieces(spans):
            if (content := self._read(key)) is not None:
                chunk = np.frombuffer(_BLOSC.decode(memoryview(content)[:-4]), self.dtype)
                values[in_spans] = chunk.reshape(self.chunks)[in_chunk]
        return values.reshape(shape)

    def __setitem__(self, index: Any, values: Any) -> None:
        if (simple := self._spans(index)) is None or not self._is_whole_chunks(simple[0]):
            self._write_by_zarr(index, values)
            return
        spans, shape = simple
        values = np.broadcast_to(values, shape).reshape([len(span) for span in spans])
        for key, in_chunk, in_spans in self._pieces(spans):
            chunk = np.full(self.chunks, self.fill_value)
            chunk[in_chunk] = values[in_spans]
            content = encoded(chunk)
            self._place.write(key, content)
            self._written[key] = zlib.crc32(content)

    def _is_whole_chunks(self, spans: list[range]) -> bool:
        return all(
            span.start % size == 0 and (span.stop % size == 0 or span.stop == length)
            for span, size, length in zip(spans, self.chunks, self.shape, strict=True)
        )
