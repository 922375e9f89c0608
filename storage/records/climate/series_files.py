"""Open a file of a climate model's series: netCDF, zarr, or a table with any calendar's dates."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path, PurePath

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.climate.cells import read_cells
from gilgai.storage.records.climate.series import (
    MOST_DAYS,
    VARIABLES,
    ModelRun,
    as_series,
    runs_in,
    used_variables,
)
from gilgai.storage.records.climate.words import role_of
from gilgai.storage.records.core.table import Floats, Integers, Notes, Table
from gilgai.storage.records.core.wording import quoted
from gilgai.storage.records.formats.frames import MOST_GRID_CHUNKS, open_zarr
from gilgai.storage.records.formats.netcdf import is_netcdf, open_netcdf
from gilgai.storage.records.formats.opening import is_zarr
from gilgai.storage.records.parsing.values import decimal_marks, numbers_in

_PATHWAY = re.compile(r"hist(orical)?|ssp\d-?\d\.?\d|rcp\d\.?\d", re.IGNORECASE)
_HEADER = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?")  # a name, and any unit in brackets
_YEAR_FIRST = re.compile(r"(\d{4})[-/.]?(\d\d?)(?:[-/.]?(\d\d?))?(?:[ T].*)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?: .*)?")
_OF_TIME = ("date", "time", "datetime", "year", "month", "day")
_OF_PLACE = ("lat", "lon", "latitude", "longitude", "height")


def read_runs(path: Path, name: str, units: Mapping[str, str], notes: Notes) -> list[ModelRun]:
    return named_by_file(_runs(path, units, notes), name)


def named_by_file(runs: list[ModelRun], name: str) -> list[ModelRun]:
    """What a file does not say of its model and pathway is taken from its `name`."""
    model, pathway = _named(name)
    return [
        dataclasses.replace(run, model=run.model or model, pathway=run.pathway or pathway)
        for run in runs
    ]


def is_historical(pathway: str) -> bool:
    return pathway.casefold() in ("hist", "historical")


def _named(name: str) -> tuple[str, str]:
    """As in CMIP's pr_day_MODEL_ssp245_r1i1p1f1.nc, the model comes just before the pathway."""
    parts = (stem := PurePath(name).stem).split("_")
    for place, part in enumerate(parts):
        if _PATHWAY.fullmatch(part):
            return parts[place - 1] if place else PurePath(name).parent.name, part
    return stem, ""


def _runs(path: Path, units: Mapping[str, str], notes: Notes) -> list[ModelRun]:
    if path.is_file() and is_netcdf(path):
        with open_netcdf(path, MOST_DAYS) as data:
            return runs_in(data, units, notes)
    if is_zarr(path):
        with open_zarr(path, MOST_GRID_CHUNKS) as data:
            return runs_in(data, units, notes)
    table = read_cells(path, None, _is_header, notes)
    if table is None:
        raise StorageError("it has no dated series. Start with a row such as: date,pr,tas")
    return _of_table(table, units, notes)


def _name_and_unit(header: str) -> tuple[str, str]:
    found = _HEADER.fullmatch(header)
    return (found[1], found[2] or "") if found else (header, "")


def _is_header(cells: list[str]) -> bool:
    names = {_name_and_unit(cell)[0].casefold() for cell in cells}
    return not names.isdisjoint(_OF_TIME) and not names.isdisjoint(VARIABLES)


def _of_table(table: Table, units: Mapping[str, str], notes: Notes) -> list[ModelRun]:
    names, stated = zip(*map(_name_and_unit, table.headers), strict=True)
    times = {name.casefold(): n for n, name in enumerate(names) if name.casefold() in _OF_TIME}
    labels = {role_of(name): n for n, name in enumerate(names)}
    labels = {role: labels[role] for role in ("model", "run", "pathway") if role in labels}
    others = [
        name
        for n, name in enumerate(names)
        if name and n not in {*times.values(), *labels.values()} and name not in _OF_PLACE
    ]
    used = used_variables(others, notes)
    columns = {name: names.index(name) for name in used}
    marks, dates = decimal_marks(table, columns.values()), _dates(table, times)
    values = {name: _numbers(table, n, marks[n]) for name, n in columns.items()}
    unit_of = {name: stated[n] or table.unit_row[n].strip("()[]") for name, n in columns.items()}
    unit_of.update(units)
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(dates)):
        rows.setdefault(tuple(table.columns[n][row] for n in labels.values()), []).append(row)
    runs = []
    for cells, chosen in rows.items():
        said = dict(zip(labels, cells, strict=True))
        series = {
            meaning: as_series(name, dates[chosen], values[name][chosen], unit_of[name])
            for name, meaning in used.items()
        }
        model = " ".join(filter(None, map(said.get, ("model", "run"))))
        runs.append(ModelRun(model, said.get("pathway", ""), series, list(used)))
    return runs


def _numbers(table: Table, column: int, mark: str) -> Floats:
    """A gap is harmless while there are few, but a number that cannot be read is no gap."""
    values = numbers_in(table, column, mark)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        cell = table.columns[column][row]
        if re.search(r"\d", cell) and not re.fullmatch(r"-999[\d.,]*|[\d.,]+[eE]\+?[23]\d", cell):
            problem = f"{quoted(cell)} in {quoted(table.label(column))} is not a plain number"
            raise table.error(row, f"{problem}. Correct it, or leave it blank.")
    return values


def _dates(table: Table, times: Mapping[str, int]) -> Integers:
    """As YYYYMMDD. They are read as text, since 30 February is a date in some models."""
    if whole := [times[name] for name in _OF_TIME[:3] if name in times]:
        texts = list(table.columns[whole[0]])
    elif {"year", "month"} <= times.keys():
        columns = [table.columns[times[name]] for name in _OF_TIME[3:] if name in times]
        texts = ["-".join(c.removesuffix(".0") for c in row) for row in zip(*columns, strict=True)]
    else:
        raise StorageError("it has no dates. Give a column date, or year, month and day.")
    parts, is_year_last = np.zeros((len(texts), 3), np.int64), np.zeros(len(texts), bool)
    for row, text in enumerate(texts):
        if found := _YEAR_FIRST.fullmatch(text):
            parts[row] = found[1], found[2], found[3] or 1
        elif found := _YEAR_LAST.fullmatch(text):
            parts[row], is_year_last[row] = (found[3], found[2], found[1]), True
    # Over years of days or months, it is the months that have exactly twelve values.
    if is_year_last.any() and len(np.unique(parts[is_year_last, 1])) != 12:
        parts[is_year_last] = parts[is_year_last][:, [0, 2, 1]]
    years, months, days = parts.T
    if (wrong := np.flatnonzero((months < 1) | (months > 12) | (days < 1) | (days > 31))).size:
        problem = f"{quoted(texts[wrong[0]])} is not a date"
        raise table.error(wrong[0], f"{problem}. Write it as 2050-12-30.")
    return 10_000 * years + 100 * months + days
