"""Replicates in a table: a row for each replicate and day, or a column of rain for each."""

import io
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import TextSize, check_padding
from gilgai.storage.records.core.table import Notes, Table
from gilgai.storage.records.core.variables import TIME_HEADERS, VARIABLES
from gilgai.storage.records.core.wording import quoted
from gilgai.storage.records.formats.opening import read_bytes
from gilgai.storage.records.formats.sheets import only_sheet
from gilgai.storage.records.parsing.names import role_of, split_header, stem_of
from gilgai.storage.records.parsing.stamps import looks_like_date, read_stamps
from gilgai.storage.records.parsing.units import common_unit
from gilgai.storage.records.parsing.values import decimal_marks, is_number, numbers_in
from gilgai.storage.records.replicates.cubes import (
    AXES,
    MOST_VALUES,
    SERIES,
    axis_roles,
    check_size,
)
from gilgai.storage.text import decode

MOST_CSV_BYTES, MOST_COLUMNS, _LONGEST_LABEL = 4_000_000_000, 30_000, 200
_MOST_TITLES = 50  # lines
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TIME_CELL = re.compile(r"""(?:^|[,;\t|])[ "]*(?:date|time)[ "]*(?:$|[,;\t|])""", re.IGNORECASE)
_UNNAMED = "Unnamed: "  # as pandas heads a column that has no header
_COUNTERS = ("index", "row", "x", "id", "n", "no", "step", "unnamed0")
_PERIODS = ("wateryear", "wy", "hydroyear", "hydrologicalyear", "season", "quarter", "week")
_SUMMARIES = ("mean", "average", "avg", "median", "total", "sum", "min", "max", "sd", "std")


def from_table(path: Path) -> xr.Dataset:
    table = _read(path)
    roles = axis_roles(table.columns)
    axes = {axis: _axis(table[name], axis) for name, axis in roles.items()}
    columns = _series_columns(
        table, [name for name in table if name not in roles], "replicate" in axes
    )
    series = {name: _numbers(table, name, headers) for name, headers in columns.items()}
    shape = [len(axes[axis][0]) if axis in axes else 1 for axis in AXES]
    places = [axes[axis][1] if axis in axes else np.zeros(len(table), int) for axis in AXES]
    check_size(int(np.prod(shape, dtype=float)) * series["rain"].shape[1])
    order = np.ravel_multi_index(places, shape)
    if (twice := pd.Index(order).duplicated()).any():
        raise StorageError(
            f"line {table.index[twice.argmax()]} repeats an earlier day. Give a replicate column."
        )
    if len(order) < math.prod(shape):
        absent = np.argmax(np.append(np.sort(order), -1) != np.arange(len(order) + 1))
        _, replicate, day = np.unravel_index(absent, shape)
        raise StorageError(
            f"replicate number {replicate + 1} has no row for {str(axes['time'][0][day])[:-9]}. "
            "Give a true value for every day."
        )
    data = {}
    for name, values in series.items():
        cube = np.full([*shape, values.shape[1]], np.nan)
        cube[tuple(places)] = values
        data[name] = tuple(AXES), cube.swapaxes(2, 3).reshape(shape[0], -1, shape[2])
    coords = {axis: labels for axis, (labels, _) in axes.items() if axis != "replicate"}
    return xr.Dataset(data, coords)


def _check_csv(path: Path) -> None:
    """Measure it without holding it."""
    if path.stat().st_size > MOST_CSV_BYTES:
        raise StorageError(f"it passes the limit of {MOST_CSV_BYTES / 1e9:g} GB. Give netCDF.")
    size, columns, rain_columns = TextSize(), 0, 1
    with path.open("rb") as file:
        for part in size.parts(file):
            if not columns:
                opening = part.lower().replace(b"\0", b"").splitlines()[:_MOST_TITLES]
                header = max(opening, key=lambda line: max(map(line.count, b",;\t|")), default=b"")
                columns = max(map(header.count, b",;\t|")) + 1
                if b"rain" not in re.findall(rb"\w+", header):
                    rain_columns = max(columns - len(AXES), 1)
            if columns > MOST_COLUMNS:
                problem = f"it passes the limit of {MOST_COLUMNS:,} columns"
                raise StorageError(f"{problem}. Give fewer replicates, or netCDF.")
            if (size.lines - 1) * rain_columns > MOST_VALUES:
                raise StorageError(
                    f"it passes the limit of {MOST_VALUES:,} days of rain. Give fewer."
                )
    check_padding(size.lines, columns, size.bytes)


def _read(path: Path) -> pd.DataFrame:
    """The rows that hold anything, by their line numbers."""
    with path.open("rb") as file:
        is_workbook = file.read(4).startswith(_WORKBOOKS)
    opened: Callable[[], Any]
    if is_workbook:
        opened = partial(io.StringIO, only_sheet(read_bytes(path)))
    else:
        _check_csv(path)
        encoding = decode(path.read_bytes()).encoding  # which takes less memory than the table will
        opened = partial(path.open, encoding="utf_8_sig" if encoding == "utf_8" else encoding)
    try:
        with opened() as file:
            opening = [file.readline().strip("\ufeff\r\n") for _ in range(_MOST_TITLES)]
        start = _header_line(opening)
        form: dict[str, Any] = {"sep": max(",;\t|", key=opening[start].count), "skiprows": start}
        form |= {"skip_blank_lines": False, "skipinitialspace": True}
        if form["sep"] != "," and re.search(r"\d,\d", "\n".join(opening[start + 1 :])):
            form["decimal"] = ","
        with opened() as file:
            roles = axis_roles(pd.read_csv(file, nrows=0, **form).columns)
        with opened() as file:
            table = pd.read_csv(file, dtype=dict.fromkeys(roles, "category"), **form)
    except ValueError as error:
        raise StorageError(f"cannot be read ({str(error).strip()}). Give CSV, or netCDF.") from None
    table.index = pd.RangeIndex(start + 2, start + 2 + len(table))
    is_blank = table.isna()  # a spreadsheet leaves empty columns and rows
    unnamed = (table.columns.str.startswith(_UNNAMED) & is_blank.all()).to_numpy()
    empty = is_blank.all(axis=1).to_numpy()
    table = table.iloc[~empty, ~unnamed] if empty.any() or unnamed.any() else table
    if not table.empty and "time" not in roles.values() and looks_like_date(str(table.iloc[0, 0])):
        table = table.rename(columns={table.columns[0]: "time"})
    if table.empty or "time" not in axis_roles(table.columns).values():
        raise StorageError("it has no rows under a column named time or date. Add that header.")
    return table


def _header_line(opening: list[str]) -> int:
    """The line that names the date, or else the one above the first date."""
    named = [index for index, line in enumerate(opening) if _TIME_CELL.search(line)]
    firsts = (re.split(r"[,;\t|]", line, maxsplit=1)[0].strip('"') for line in opening)
    dated = [index for index, cell in enumerate(firsts) if looks_like_date(cell)]
    return named[-1] if named else max(dated[0] - 1, 0) if dated else 0


def _series_columns(table: pd.DataFrame, headers: list[str], is_long: bool) -> dict[str, list[str]]:
    """For each series its column or, for rain alone, a column for each replicate."""
    headers = [h for h in headers if role_of(h) not in TIME_HEADERS and not _counts_rows(table[h])]
    headers = [h for h in headers if stem_of(h) not in _PERIODS and not _is_remarks(table[h])]
    named = {name: [h for h in headers if role_of(h) == name] for name in SERIES}
    exact = {name: [h for h in headers if h.strip().lower() == name] for name in SERIES}
    is_repeated = any(re.fullmatch(r"rain\.\d+", h, re.IGNORECASE) for h in headers)
    are_variables = is_long or all(map(role_of, headers))
    if not is_repeated and (exact["rain"] or (len(named["rain"]) == 1 and are_variables)):
        return {name: (exact[name] or named[name])[:1] for name in SERIES if named[name]}
    if is_long or not headers:
        raise StorageError("it has no column named rain. Add one, in mm.")
    for header in headers:
        is_other = role_of(header) in VARIABLES and role_of(header) != "rain" and len(header) > 3
        if is_other or role_of(header) == "pet" or stem_of(header) in _SUMMARIES:
            raise StorageError(
                f"{quoted(header)} is no replicate of rain. Remove it, or give a row to each "
                "replicate and day, with the columns date, replicate and rain."
            )
        if header.startswith(_UNNAMED):
            number = int(re.findall("[0-9]+", header)[0]) + 1
            raise StorageError(
                f"column {number} has no header. Name it if it is a replicate, or else remove it."
            )
    return {"rain": headers}


def _is_remarks(column: pd.Series) -> bool:
    if column.dtype.kind in "fiu" or role_of(str(column.name)):
        return False
    return not any(is_number(str(cell).strip()) for cell in column.dropna().unique())


def _counts_rows(column: pd.Series) -> bool:
    """Whether it numbers the rows, as R and pandas do in a first column with no header."""
    if column.dtype.kind not in "if" or len(column) < 2 or not column.iloc[1] > column.iloc[0]:
        return False
    is_labelled = str(column.name).startswith(_UNNAMED) or stem_of(str(column.name)) in _COUNTERS
    steps = np.diff(column.to_numpy())
    return bool((steps >= 1).all() if is_labelled else len(column) > 31 and (steps == 1).all())


def _axis(column: pd.Series, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """Its labels, and each row's place among them. Times are sorted; the rest keep their order."""
    if (blank := column.isna()).any():
        raise StorageError(f"line {blank.idxmax()} has no {axis}. Give one.")
    places, labels = pd.factorize(column)
    lines = column.index.to_numpy()[np.flatnonzero(~pd.Index(places).duplicated())]
    if (too_long := labels.astype(str).str.len() > _LONGEST_LABEL).any():
        raise StorageError(
            f"line {lines[np.argmax(too_long)]} has a {axis} of over {_LONGEST_LABEL} letters. "
            "Correct it."
        )
    texts = np.array(labels, dtype=str)
    if axis != "time":
        return texts, places
    dates = Table(["time"], [""], [[" ".join(text.split()) for text in texts.tolist()]], lines)
    try:
        seconds = read_stamps(dates, [0], None, Notes()).seconds
    except StorageError as error:  # whose remedy may be a key that replicates do not have
        problem = re.split(r"\. [A-Z]", str(error))[0]
        raise StorageError(f"{problem}. Write dates as 2001-01-31.") from None
    times, order = np.unique(seconds.astype("datetime64[s]"), return_inverse=True)
    return times, order[places]


def _numbers(table: pd.DataFrame, name: str, headers: list[str]) -> np.ndarray:
    values = np.empty((len(table), len(headers)))
    for index, header in enumerate(headers):
        unit = common_unit(split_header(header)[1])
        is_depth = SERIES[name] == "mm"
        if unit and (unit.name != SERIES[name] or (is_depth and unit.factor(86400) != 1)):
            raise StorageError(f"{quoted(header)} is not in {SERIES[name]}. Convert it.")
        column = table[header]
        values[:, index] = column if column.dtype.kind in "fiu" else _from_text(column)
    if np.isnan(values).any():
        row, index = map(int, np.unravel_index(np.isnan(values).argmax(), values.shape))
        raise StorageError(
            f"line {table.index[row]} has no number under '{headers[index]}'. Replicates may have "
            "no gaps."
        )
    return values


def _from_text(column: pd.Series) -> np.ndarray:
    """Numbers with decimal commas in quotes, or with thousands separators."""
    places, distinct = pd.factorize(column, use_na_sentinel=False)
    lines = column.index.to_numpy()[np.flatnonzero(~pd.Index(places).duplicated())]
    cells: Sequence[str] = [*map(str, distinct)]
    table = Table([str(column.name)], [""], [cells], lines)
    return numbers_in(table, 0, decimal_marks(table, [0])[0])[places]
