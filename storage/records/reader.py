"""Build a record's dataset from a file."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gilgai.storage.errors import StorageError, absent_column
from gilgai.storage.records import delimited
from gilgai.storage.records.axis import Axis, build_axis, clock_text
from gilgai.storage.records.gaps import fill_gaps, split_totals
from gilgai.storage.records.headers import assign_columns, is_known_header, stated_unit
from gilgai.storage.records.options import Options, check_options
from gilgai.storage.records.stamps import plain_parts, read_stamps
from gilgai.storage.records.steps import (
    Cells,
    divide_rows,
    finest_axis,
    gather,
    looks_daily,
    own_axis,
    spread,
    spread_flags,
)
from gilgai.storage.records.table import Floats, Notes, Table
from gilgai.storage.records.units import Converted, convert
from gilgai.storage.records.values import decimal_marks, read_values
from gilgai.storage.records.variables import VARIABLES
from gilgai.storage.records.wording import duration, job_line

_AIR_TEMPERATURE_LIMITS = (-90, 60)  # degC


def read_record(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    units: Mapping[str, str] | None = None,
    steps: Mapping[str, str | float] | None = None,
    area_km2: float | None = None,
    missing: Sequence[str | float] | str | float | None = None,
    fill: Mapping[str, str] | None = None,
    date_format: str | None = None,
    day_starts_at: str | None = None,
) -> xr.Dataset:
    """Read rain, evaporation, flow and other weather from a delimited text file.

    Parameters
    ----------
    path
        The file.
    columns
        For each variable, its header or its column number from 1; "" leaves it out. `time` may be
        a list of columns, or be given as `year`, `month`, `day`, `hour` and `minute`. `rain_days`
        holds the days that each rain reading covers. Plain headers need no entry. A list of
        columns for rain, evaporation or flow divides each row's step into equal parts.
    units
        For each variable, its unit, where the file states none.
    steps
        For each variable with one value to several rows, its own step, such as "1 day" or "6 h".
        A bare number is in days.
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
        The axis has the finest step. Each variable's `step_seconds` is its own, and a coarser one
        is spread evenly (a mean, such as a temperature, is repeated).

    Raises
    ------
    StorageError
        If the file or a keyword is wrong or ambiguous.
    """
    try:
        options = check_options(
            columns=columns,
            units=units,
            steps=steps,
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
        raise type(error)(f"{os.fspath(path)}: {error}") from None
    return record.assign_attrs(source=Path(path).name, sha256=hashlib.sha256(content).hexdigest())


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise StorageError("there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise StorageError(f"cannot be read ({error.strerror}). Give a readable file.") from None


def _read_variable(
    cells: Cells, name: str, mark: str, stated: list[str], options: Options, notes: Notes
) -> tuple[Axis, Floats, Converted]:
    """A variable's own axis, its cells as numbers, and its series on that axis."""
    axis = own_axis(cells.axis, name, options.steps.get(name, cells.axis.step))
    grouped = axis.step > cells.axis.step
    values = read_values(cells.table, 0, name, mark, options.missing, notes, note_gaps=not grouped)
    converted = convert(
        gather(values, name, cells.table, axis, notes) if grouped else axis.place(values),
        name,
        label=cells.table.label(0),
        stated=stated,
        given=options.units.get(name),
        step=axis.step,
        area_km2=options.area_km2,
        notes=notes,
    )
    return axis, values, converted


def _build_record(table: Table, options: Options, notes: Notes) -> xr.Dataset:
    found = assign_columns(table, options, notes)
    for key, entries in (
        ("units", options.units),
        ("steps", options.steps),
        ("fill", options.fill),
    ):
        for name in entries:
            if name not in found.variables:
                raise absent_column(
                    name,
                    f"{key}.{name}: no column was read as {name}. Remove the entry, or name the "
                    f"column, as in {job_line('columns', **{name: 2})}. "
                    f"The columns are: {', '.join(map(table.label, range(len(table.headers))))}.",
                )
    date_format = None if found.time_in_parts else options.date_format
    if found.time_in_parts:
        table = plain_parts(table, found.time)
    stamps = read_stamps(table, found.time, date_format, notes)
    rows = build_axis(table, stamps, options.day_start, notes)
    divided = {
        name: divide_rows(table, rows, name, columns) for name, columns in found.variables.items()
    }
    fine = finest_axis(divided)
    marks = decimal_marks(table, chain(*found.variables.values()))
    if "," in marks.values():
        notes.add("Numbers were read with decimal commas.")

    variables: dict[str, Any] = {}
    flags: dict[str, Any] = {}
    daily = []
    for name, columns in found.variables.items():
        cells, mark = divided[name], marks[columns[0]]
        try:
            if any(marks[column] != mark for column in columns):
                raise StorageError(
                    f"columns.{name}: these columns mix decimal points and commas. Use only one."
                )
            stated = [unit for column in columns for unit in stated_unit(table, column, name)]
            axis, values, converted = _read_variable(cells, name, mark, stated, options, notes)
        except StorageError as error:
            if not options.can_spare(name) or len(found.variables) == 1:
                raise
            notes.add(f"{name} was left out: {error}")
            continue
        if name not in options.steps and looks_daily(values, axis):
            daily.append(name)
        series, shares = converted.values, None
        if converted.units == "degC":
            low, high = _AIR_TEMPERATURE_LIMITS
            if (odd := (series < low) | (series > high)).any():
                notes.warn(
                    f"{name} is {series[odd][0]:g} degC at {axis.label(np.argmax(odd))}. If the "
                    f"unit is wrong, state it, as in {job_line('units', **{name: 'degF'})}."
                )
        if name == "rain" and found.rain_days is not None:
            if axis.step != rows.step:
                raise StorageError(
                    "columns.rain_days: this needs one rain reading to a row. "
                    f"Leave the column out with {job_line('columns', rain_days='')}."
                )
            days = read_values(table, found.rain_days, "rain_days", mark, options.missing, notes)
            series, shares = split_totals(table, axis, series, days)
        missing_count = int(np.isnan(series).sum())
        series, filled = fill_gaps(series, name, options.fill.get(name), axis, shares, notes)
        if shares is None and options.fill.get(name) == "spread":
            shares = np.where(filled, series, np.nan)
        if shares is not None and not np.isnan(shares).all():
            about = {"units": "mm", "long_name": "even share of a total over several steps"}
            shares = spread(shares, name, True, axis, fine, Notes())
            flags["rain_share"] = ("time", shares, about | {"step_seconds": axis.step})
        attributes = {
            "units": converted.units,
            "long_name": VARIABLES[name].long_name,
            "column": cells.table.label(0),
            "source_units": converted.source_units,
            "step_seconds": axis.step,
            "missing_count": missing_count,
            "filled_count": int(filled.sum()),
        }
        series = spread(series, name, VARIABLES[name].adds_up, axis, fine, notes)
        variables[name] = ("time", series, attributes)
        if name == "rain" and filled.any():
            attributes = {
                "units": "1",
                "long_name": "rainfall is filled, not recorded",
                "step_seconds": axis.step,
            }
            flags["rain_filled"] = ("time", spread_flags(filled, axis, fine), attributes)
    if daily:
        steps = {name: duration(step) for name, step in options.steps.items()}
        line = job_line("steps", **steps, **dict.fromkeys(daily, "1 day"))
        notes.warn(
            f"There is only one value a day of {' and '.join(daily)}, and the rest of each day was "
            f"taken as a gap. If the values are for whole days, add {line}."
        )

    return xr.Dataset(
        variables | flags,
        coords={"time": ("time", fine.time, {"long_name": "start of the time step"})},
        attrs={
            "step_seconds": fine.step,
            "day_starts_at": clock_text(fine.day_start),
            "notes": notes.sentences,
            "warnings": notes.warnings,
        },
    )
