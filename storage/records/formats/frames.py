"""Tables from typed arrays: pandas and xarray objects, Parquet, netCDF and zarr."""

import contextlib
import io
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.conventions import Conventions
from gilgai.storage.records.core.limits import MOST_STEPS, check_bytes, check_cells, check_table
from gilgai.storage.records.core.lines import plain_text
from gilgai.storage.records.core.table import Facts, Table, Typed
from gilgai.storage.records.core.wording import listed
from gilgai.storage.records.formats.cf import heights_of, real_dates
from gilgai.storage.records.formats.netcdf import check_declared, check_written, read_along
from gilgai.storage.records.formats.products import Arrays, describe

MOST_GRID_CHUNKS = 100_000_000  # of a variable of many places or runs, which is read in part
_MOST_ZARR_CHUNKS = 100_000  # of a variable; each is a file to look for
_PLACE = {
    "area_km2": ["area_km2"],
    "latitude": ["latitude", "lat"],
    "longitude": ["longitude", "lon"],
    "elevation": ["elevation"],
}


def table_of(data: Any) -> Table:
    if isinstance(data, pd.Series | xr.DataArray):
        if data.name is None:
            raise StorageError('the series has no name. Name it, as with .rename("rain").')
        data = data.to_frame() if isinstance(data, pd.Series) else data.to_dataset()
    if isinstance(data, xr.Dataset):
        return _of_dataset(data)
    if not isinstance(data, pd.DataFrame):
        raise StorageError(
            f"a {type(data).__name__} is no record. Give a file's name, or a "
            "pandas or xarray object."
        )
    check_table(*data.shape)
    headers, columns = [*map(str, data.columns)], [data.iloc[:, i] for i in range(data.shape[1])]
    for level in range(data.index.nlevels)[::-1]:
        index = data.index.get_level_values(level)
        if index.name is not None or index.dtype.kind not in "iu":
            headers, columns = [str(index.name or "date"), *headers], [index, *columns]
    units = data.attrs.get("units")
    units = [units.get(header, "") if isinstance(units, Mapping) else "" for header in headers]
    return _table(headers, units, columns, _stated_place(data.attrs))


def _stated_place(about: Mapping[Any, Any]) -> Conventions:
    facts = Conventions()
    for key, names in _PLACE.items():
        for value in (np.ravel(about[name]) for name in names if name in about):
            if value.size == 1 and value.dtype.kind in "fiu":
                facts.state(key, float(value[0]))
    return facts


def _table(headers: list[str], units: list[Any], columns: list[Any], facts: Facts) -> Table:
    if not columns or not len(columns[0]):
        raise StorageError("it holds no data. Export the record again.")
    rows, stated = np.arange(1, len(columns[0]) + 1), [plain_text(str(unit)) for unit in units]
    stated = ["" if unit == "unknown" else unit for unit in stated]
    return Table([*map(plain_text, headers)], stated, [*map(_cells, columns)], rows, facts, "row")


def _cells(column: Any) -> Sequence[str]:
    values = pd.Index(column) if np.ndim(column) == 1 else pd.Index([])
    if isinstance(values, pd.CategoricalIndex) and values.categories.dtype.kind == "O":
        texts = np.array([*_cells(values.categories), ""], dtype=object)
        check_bytes(int(np.array([*map(len, texts)])[values.codes].sum()))
        return texts[values.codes].tolist()  # a gap has the code -1
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex):
        if values.tz is not None:  # as text, whose reader takes daylight saving out
            return values.strftime("%Y-%m-%d %H:%M:%S%z").fillna("").tolist()
        return Typed(values.round("s").to_numpy().astype("datetime64[s]"))
    if values.dtype.kind in "fiu":
        # Single precision would hide a code such as -9.999, so it goes by its own digits.
        is_single = getattr(values.dtype, "itemsize", 8) < 8 and values.dtype.kind == "f"
        numbers = values.to_numpy(np.float32 if is_single else float, na_value=np.nan)
        if is_single:
            distinct, places = np.unique(numbers, return_inverse=True)
            numbers = distinct.astype(str).astype(float)[places]
        return Typed(numbers)
    return ["" if pd.isna(v) is True else " ".join(plain_text(str(v)).split()) for v in values]


def _time_of(data: xr.Dataset) -> Hashable:
    dated = [
        name
        for name, array in data.variables.items()
        if array.ndim == 1
        and (
            array.dtype.kind == "M"
            or str(name).lower() in ("time", "date", "valid_time")
            or array.attrs.get("standard_name") == "time"
        )
    ]
    if not dated:
        raise StorageError(
            f"it has no time axis among {listed([*map(str, data.variables)])}. Add one."
        )
    if "valid_time" in dated:  # beside it, `time` is when a forecast began
        return "valid_time"
    return next((name for name in dated if name in data.dims), dated[0])


def _of_dataset(data: xr.Dataset) -> Table:
    time = _time_of(data)
    axis = data.variables[time]
    (dim,) = axis.dims
    bounds = axis.attrs.get("bounds") or axis.encoding.get("bounds")
    variables = {str(n): data.variables[n] for n in data.data_vars if n not in (time, bounds)}
    series = {name: array for name, array in variables.items() if dim in array.dims}
    single = {name: array for name, array in series.items() if array.size == axis.size}
    if not single:
        others = {
            str(d): n for array in series.values() for d, n in array.sizes.items() if d != dim
        }
        places = " and ".join(f"{count:,} of {name}" for name, count in others.items())
        raise StorageError(
            f"it holds {places or 'no series'}, and a record is of one place. Select one or, for "
            'a grid, give it as grid = "FILE" with a polygon as boundary = "FILE".'
        )
    check_table(axis.size, len(single))
    has_bounds = bounds in data.variables
    starts = data.variables[bounds].transpose(dim, ...)[:, 0] if has_bounds else axis
    check_written(starts)
    scalars = {name: array.values for name, array in data.variables.items() if array.size == 1}
    arrays = Arrays(
        real_dates(read_along(starts, dim).ravel()),
        has_bounds,
        {name: read_along(array, dim).ravel() for name, array in single.items()},
        {name: dict(array.attrs) for name, array in single.items()},
        data.attrs,
        _stated_place({**data.attrs, **scalars}),
    )
    describe(arrays, heights_of(data, single))
    known = {*single, "height", *chain(*_PLACE.values())}
    if unused := [name for name in variables if name not in known]:
        arrays.facts.notes.add(
            f"Ignored variables that are not one series in time: {listed(unused, 25)}."
        )
    return _table(
        ["date", *arrays.values],
        ["", *(arrays.attrs[name].get("units", "") for name in arrays.values)],
        [arrays.times, *arrays.values.values()],
        arrays.facts,
    )


def parquet_table(content: bytes) -> Table:
    import pyarrow
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(io.BytesIO(content))
        _check_parquet(about)
        # Text that repeats is held once.
        texts = [column.path for column in about.schema if column.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts)
        frame = file.read().to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError, KeyError, TypeError, UnicodeError) as error:
        raise StorageError(f"this Parquet file cannot be read ({error}). Fetch it again.") from None
    stated = {field.name: (field.metadata or {}).get(b"units", b"") for field in file.schema_arrow}
    if any(stated.values()):
        frame.attrs["units"] = {name: raw.decode(errors="replace") for name, raw in stated.items()}
    return table_of(frame)


def _check_parquet(about: Any) -> None:
    check_table(about.num_rows, about.num_columns)
    groups = [about.row_group(group) for group in range(about.num_row_groups)]
    parts = [group.column(column) for group in groups for column in range(group.num_columns)]
    check_cells(sum(part.num_values for part in parts))  # a cell may hold a list
    check_bytes(sum(part.total_uncompressed_size for part in parts))


def check_zarr(store: Any, most_chunks: int) -> None:
    import zarr

    for name, array in zarr.open_group(store, mode="r", use_consolidated=False).arrays():
        value_bytes = None if array.dtype.kind in "OT" else array.dtype.itemsize
        check_declared(name, array.shape, array.chunks, value_bytes, MOST_STEPS)
        if array.nchunks > most_chunks:
            problem = f"{name} has {array.nchunks:,} chunks, past the limit of {most_chunks:,}"
            raise StorageError(f"{problem}. Save only the place that is needed, in larger chunks.")


def zarr_table(path: Path) -> Table:
    with open_zarr(path, _MOST_ZARR_CHUNKS) as data:
        return _of_dataset(data)


@contextlib.contextmanager
def open_zarr(path: Path, most_chunks: int) -> Iterator[xr.Dataset]:
    """Lazily, from a folder or a zip file of one."""
    from zarr.storage import ZipStore

    store: Any = path if path.is_dir() else ZipStore(path, mode="r")
    seconds = xr.coders.CFDatetimeCoder(time_unit="s")
    try:
        check_zarr(store, most_chunks)
        with xr.open_dataset(
            store,
            engine="zarr",
            consolidated=False,
            decode_times=seconds,
            create_default_indexes=False,
        ) as data:
            yield data
    except StorageError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise StorageError(
            f"this zarr store cannot be read ({error}). Write it with xarray."
        ) from None
