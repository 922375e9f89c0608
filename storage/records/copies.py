"""The cleaned copy of a record, which reads back as that record.

What a plain table cannot say goes in columns of one repeated value, after the series. Unlike a
heading or a comment, those pass through every format, spreadsheet and program.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from gilgai.storage.records.cleaning.axis import day_start_of
from gilgai.storage.records.core.conventions import Copied, conventions_of
from gilgai.storage.records.core.table import Table
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.core.wording import quoted
from gilgai.storage.records.parsing.stamps import DAY
from gilgai.storage.records.parsing.values import decimal_marks, numbers_in

_MARK = "day_start_hour"
_PLACE = {
    "area_km2": "km2",
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "elevation": "m",
}
_FACTS = (_MARK, *_PLACE, "dated_by_end", "solar_noon_hour", "wind_height")
_TRUE = ("true", "1", "1.0", "yes", "wahr", "vrai", "waar", "verdadero")  # as spreadsheets write it
_NEEDS_A_UNIT = ("flow", "pressure", "radiation")  # measures
_UNITS, _STEP, _ACCEPTED = "_units", "_step_hours", "_accepted"


def copy_of(record: xr.Dataset, holds_units: bool) -> xr.Dataset:
    """The table to write, in a format that `holds_units` of its own or does not."""
    about, names = record.attrs, [name for name in VARIABLES if name in record]
    numbers = {key: (about[key], unit) for key, unit in _PLACE.items() if key in about}
    if about["dating"] != "unknown":
        numbers["dated_by_end"] = (int(about["dating"] == "end"), "1")
    if "wind" in record and "height" in record["wind"].attrs:
        numbers["wind_height"] = (record["wind"].attrs["height"], "m")
    if "solar_noon" in about:
        hours, minutes = map(int, str(about["solar_noon"]).split(":")[:2])
        numbers["solar_noon_hour"] = (hours + minutes / 60, "h")
    numbers |= {name + _ACCEPTED: (1, "1") for name in about.get("accept", "").split()}
    texts = {}
    for name in names:
        attrs = record[name].attrs
        if attrs["step_seconds"] != about["step_seconds"]:
            numbers[name + _STEP] = (attrs["step_seconds"] / 3600, "h")
        needs_unit = VARIABLES[name].measure in _NEEDS_A_UNIT and attrs["units"] != "unknown"
        if needs_unit and not holds_units:
            texts[name + _UNITS] = attrs["units"]
    day_start = day_start_of(record)
    is_plain = all(name in VARIABLES and not VARIABLES[name].is_optional for name in record)
    if is_plain and not (numbers or texts or day_start):
        return record
    if holds_units and "rain_filled" in record:  # netCDF has no truth values
        record = record.assign(rain_filled=record["rain_filled"].astype(np.int8))
    count = record.sizes["time"]
    columns = {
        key: ("time", np.broadcast_to(value, count), {"units": unit})
        for key, (value, unit) in ({_MARK: (day_start / 3600, "h")} | numbers).items()
    }
    copy = record.copy().assign(columns)
    if not holds_units:  # or a workbook's list of columns would pass for a table of numbers
        for variable in copy.variables.values():
            if variable.attrs.get("units") == "1":
                del variable.attrs["units"]
    return copy.assign({key: ("time", np.broadcast_to(text, count)) for key, text in texts.items()})


def as_copied(table: Table) -> Table:
    """If the table is such a copy, its series, with the other columns as their facts."""
    headers = [header.strip().lower().replace(" ", "_") for header in table.headers]
    if _MARK not in headers:
        return table
    columns = {header: column for column, header in enumerate(headers)}
    names = [name for name in VARIABLES if name in columns]
    numeric = [*_FACTS, *(name + ending for name in VARIABLES for ending in (_STEP, _ACCEPTED))]
    stated = [header for header in numeric if header in columns]
    marks = decimal_marks(table, (columns[header] for header in (*names, *stated)))
    numbers = {header: _number(table, columns[header], marks) for header in stated}

    copied = Copied(_clock(numbers[_MARK]))
    facts = replace(conventions_of(table.facts), copied=copied)
    facts.notes.add("This is a copy that gilgai wrote, with the facts of its record.")
    for key in _PLACE:
        facts.state(key, numbers.get(key, np.nan))
    if "dated_by_end" in numbers:
        facts.day_start, facts.is_dated_by_end = copied.day_start, bool(numbers["dated_by_end"])
    if "solar_noon_hour" in numbers:
        copied.solar_noon = _clock(numbers["solar_noon_hour"])
    if "wind_height" in numbers and "wind" in columns:
        facts.heights[columns["wind"]] = numbers["wind_height"]
    for name in names:
        facts.names[columns[name]] = name
        if name + _UNITS in columns:
            facts.units[columns[name]] = table.columns[columns[name + _UNITS]][0].strip()
        elif VARIABLES[name].measure == "depth":
            facts.units[columns[name]] = "mm"
        if name + _STEP in numbers:
            copied.steps[name] = round(3600 * numbers[name + _STEP])
        if numbers.get(name + _ACCEPTED):
            copied.accepted.append(name)
    if "rain_filled" in columns:
        cells = table.columns[columns["rain_filled"]]
        copied.filled = np.array([cell.strip().lower() in _TRUE for cell in cells])
    if "rain_share" in columns:
        copied.shares = numbers_in(table, columns["rain_share"], marks[columns[_MARK]])

    used = {*stated, "rain_filled", "rain_share", *(name + _UNITS for name in VARIABLES)}
    blank = [""] * len(table.lines)  # in their place, so that the others keep their numbers
    return replace(
        table,
        headers=["" if headers[c] in used else text for c, text in enumerate(table.headers)],
        columns=[blank if headers[c] in used else cells for c, cells in enumerate(table.columns)],
        facts=facts,
    )


def _clock(hours: float) -> int:
    """In seconds after midnight."""
    return 60 * round(60 * hours) % DAY


def _number(table: Table, column: int, marks: Mapping[int, str]) -> float:
    cell = table.columns[column][0].strip()
    number = float(numbers_in(replace(table, columns=[[cell]]), 0, marks[column])[0])
    if np.isnan(number):
        problem = f"{table.headers[column]} is {quoted(cell)}, which is not a number"
        raise table.error(0, f"{problem}. Correct it, or remove the column.")
    return number
