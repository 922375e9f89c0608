"""The cleaned copy of a record, which reads back as that record.

What a plain table cannot say goes in columns of one repeated value, after the series. Unlike a
heading or a comment, those pass through every format, spreadsheet and program.
"""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from gilgai.storage.records.cleaning.axis import day_start_of
from gilgai.storage.records.core.conventions import Copied, conventions_of
from gilgai.storage.records.core.table import Table
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.parsing.stamps import DAY
from gilgai.storage.records.parsing.values import decimal_marks, numbers_in

_NUMBER = r"-?\d{1,12}([.,]\d+)?([eE]-\d+)?"
_MARK = "day_start_hour"
_PLACE = {
    "area_km2": "km2",
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "elevation": "m",
}
_NEEDS_A_UNIT = ("flow", "pressure", "radiation")  # measures
_UNITS, _STEP, _ACCEPTED = "_units", "_step_seconds", "_accepted"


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
            numbers[name + _STEP] = (attrs["step_seconds"], "s")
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
    if _MARK not in table.headers:
        return table
    facts = replace(conventions_of(table.facts), copied=(copied := Copied()))
    dated_by_end, used = None, set()
    for column, header in enumerate(table.headers):
        name = header.removesuffix(_UNITS).removesuffix(_STEP).removesuffix(_ACCEPTED)
        cells = table.columns[column]
        if header in VARIABLES:
            facts.names[column] = header
            continue
        if header == "rain_filled":
            copied.filled = np.array([cell.strip().lower() in ("true", "1") for cell in cells])
        elif header == "rain_share":
            copied.shares = numbers_in(table, column, decimal_marks(table, [column])[column])
        elif name in VARIABLES and name != header:
            if name in table.headers and header.endswith(_UNITS):
                facts.units[table.headers.index(name)] = cells[0].strip()
            elif header.endswith(_ACCEPTED):
                copied.accepted.append(name)
            elif name in table.headers:
                copied.steps[name] = round(_number(table, column))
        elif header == _MARK:
            copied.day_start = _clock(table, column)
        elif header == "solar_noon_hour":
            copied.solar_noon = _clock(table, column)
        elif header == "dated_by_end":
            dated_by_end = bool(_number(table, column))
        elif header == "wind_height" and "wind" in table.headers:
            facts.heights[table.headers.index("wind")] = _number(table, column)
        elif header in _PLACE:
            facts.state(header, _number(table, column))
        else:
            continue
        used.add(column)
    if dated_by_end is not None:
        facts.day_start, facts.is_dated_by_end = copied.day_start, dated_by_end
    facts.notes.add("This is a copy that gilgai wrote, with the facts of its record.")
    blank = [""] * len(table.lines)  # in their place, so that the others keep their numbers
    return replace(
        table,
        headers=["" if column in used else text for column, text in enumerate(table.headers)],
        columns=[blank if column in used else cells for column, cells in enumerate(table.columns)],
        facts=facts,
    )


def _clock(table: Table, column: int) -> int:
    """From hours, to seconds after midnight."""
    return 60 * round(60 * _number(table, column)) % DAY


def _number(table: Table, column: int) -> float:
    cell = table.columns[column][0].strip()
    number = float(cell.replace(",", ".")) if re.fullmatch(_NUMBER, cell) else None
    if number is None:
        problem = f"{table.headers[column]} is {cell or 'blank'}, which is not a number"
        raise table.error(0, f"{problem}. Correct it, or remove the column.")
    return number
