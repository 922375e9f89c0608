"""Build a record's dataset from a file."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.records import delimited
from gilgai.storage.records.axis import build_axis, clock_text
from gilgai.storage.records.gaps import fill_gaps, split_totals
from gilgai.storage.records.headers import assign_columns, is_known_header, stated_unit
from gilgai.storage.records.options import Options, check_options
from gilgai.storage.records.stamps import read_stamps
from gilgai.storage.records.table import Notes, Table
from gilgai.storage.records.units import convert
from gilgai.storage.records.values import decimal_marks, read_values
from gilgai.storage.records.variables import VARIABLES
from gilgai.storage.records.wording import job_line

_AIR_TEMPERATURE_LIMITS = (-90, 60)  # degC


def read_record(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    units: Mapping[str, str] | None = None,
    area_km2: float | None = None,
    missing: Sequence[str | float] | str | float | None = None,
    fill: Mapping[str, str] | None = None,
    date_format: str | None = None,
    day_starts_at: str | None = None,
) -> xr.Dataset:
    """Read rain, evaporation, flow and temperature from a delimited text file.

    Parameters
    ----------
    path
        The file.
    columns
        For each variable, its header or its column number from 1; "" leaves it out. `time` may be
        a list of columns, or be given as `year`, `month`, `day`, `hour` and `minute`. `rain_days`
        holds the days that each rain reading covers. Plain headers need no entry.
    units
        For each variable, its unit, where the file states none.
    area_km2
        The catchment's area, which turns flow from a volume into mm.
    missing
        Numbers or text that mark a gap, besides the usual ones.
    fill
        For each variable but flow, how to fill gaps: "zero", "monthly_mean", "spread" (rain only)
        or "interpolate" (not rain).
    date_format
        Such as "%d/%m/%Y", where the dates do not speak for themselves.
    day_starts_at
        The time at which the record's days start, such as "09:00".

    Returns
    -------
    xarray.Dataset
        Variables on a regular `time` axis that labels each step's start, with NaN in gaps. Water
        is in mm per step, except that flow is in "ML" per step if it is a volume with no area, and
        in "unknown" if it has no unit. The `notes` attribute lists all that was assumed.

    Raises
    ------
    StorageError
        If the file or a keyword is wrong or ambiguous.
    """
    try:
        options = check_options(
            columns=columns,
            units=units,
            area_km2=area_km2,
            missing=missing,
            fill=fill,
            date_format=date_format,
            day_starts_at=day_starts_at,
        )
        content = _read_bytes(Path(path))
        notes = Notes()
        table = delimited.read_table(content, partial(is_known_header, options), notes)
        record = _build_record(table, options, notes)
    except StorageError as error:
        raise StorageError(f"{os.fspath(path)}: {error}") from None
    return record.assign_attrs(source=Path(path).name, sha256=hashlib.sha256(content).hexdigest())


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise StorageError("there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise StorageError(f"cannot be read ({error.strerror}). Give a readable file.") from None


def _build_record(table: Table, options: Options, notes: Notes) -> xr.Dataset:
    found = assign_columns(table, options, notes)
    for key, entries in (("units", options.units), ("fill", options.fill)):
        for name in entries:
            if name not in found.variables:
                raise StorageError(
                    f"{key}.{name}: no column was read as {name}. Remove the entry, or name the "
                    f"column, as in {job_line('columns', **{name: 2})}. "
                    f"The columns are: {', '.join(map(table.label, range(len(table.headers))))}."
                )
    date_format = None if found.time_in_parts else options.date_format
    stamps = read_stamps(table, found.time, date_format, notes)
    axis = build_axis(table, stamps, options.day_start, notes)
    marks = decimal_marks(table, found.variables.values())
    if "," in marks.values():
        notes.add("Numbers were read with decimal commas.")

    variables: dict[str, Any] = {}
    flags: dict[str, Any] = {}
    for name, column in found.variables.items():
        converted = convert(
            read_values(table, column, name, marks[column], options.missing, notes),
            name,
            label=table.label(column),
            stated=stated_unit(table, column, name),
            given=options.units.get(name),
            step=axis.step,
            area_km2=options.area_km2,
            notes=notes,
        )
        series, shares = axis.place(converted.values), None
        if converted.units == "degC":
            low, high = _AIR_TEMPERATURE_LIMITS
            if (odd := (series < low) | (series > high)).any():
                notes.warn(
                    f"{name} is {series[odd][0]:g} degC at {axis.label(np.argmax(odd))}. If the "
                    f"unit is wrong, state it, as in {job_line('units', **{name: 'degF'})}."
                )
        if name == "rain" and found.rain_days is not None:
            days = read_values(
                table, found.rain_days, "rain_days", marks[column], options.missing, notes
            )
            series, shares = split_totals(table, axis, series, days)
        missing_count = int(np.isnan(series).sum())
        series, filled = fill_gaps(series, name, options.fill.get(name), axis, shares, notes)
        attributes = {
            "units": converted.units,
            "long_name": VARIABLES[name].long_name,
            "column": table.label(column),
            "source_units": converted.source_units,
            "missing_count": missing_count,
            "filled_count": int(filled.sum()),
        }
        variables[name] = ("time", series, attributes)
        if name == "rain" and filled.any():
            attributes = {"units": "1", "long_name": "rainfall is filled, not recorded"}
            flags["rain_filled"] = ("time", filled, attributes)

    return xr.Dataset(
        variables | flags,
        coords={"time": ("time", axis.time, {"long_name": "start of the time step"})},
        attrs={
            "step_seconds": axis.step,
            "day_starts_at": clock_text(axis.day_start),
            "notes": notes.sentences,
            "warnings": notes.warnings,
        },
    )
