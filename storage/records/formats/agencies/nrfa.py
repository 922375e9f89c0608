"""The United Kingdom's National River Flow Archive."""

import re

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Facts, Notes, Quality, Table
from gilgai.storage.records.formats.agencies.finding import NINE_AM, line_starting
from gilgai.storage.records.formats.text.layout import FILLER, split_line

_GROUPS = ("file", "database", "station", "datatype", "data")
_VARIABLES = {"flow": "flow", "rainfall": "rain"}


def read(lines: list[str], notes: Notes) -> Table | None:
    """It has no header, and only some rows have a flag."""
    if (first := line_starting(lines, "datatype", "(?:id|parameter|units)")) is None:
        return None
    separator = (re.search(r"[,;\t|]", lines[first]) or " ")[0]
    about: dict[str, str] = {}
    rows: list[list[str]] = []
    numbers, start = [], line_starting(lines, f"(?:{'|'.join(_GROUPS)})") or 0
    for number, line in enumerate(lines[start:], start + 1):
        cells = [*split_line(line, separator), "", ""]
        if cells[0].lower() in _GROUPS:
            about[f"{cells[0]}.{cells[1]}".lower()] = cells[2]
        elif line.strip(FILLER) and (rows or cells[0][:1].isdigit() or "data.last" in about):
            rows.append(cells[:3])
            numbers.append(number)
    parameter = about.get("datatype.parameter", "")
    if parameter.lower() not in _VARIABLES or not rows:
        problem = "this NRFA file has no daily flow or rainfall"
        if rows:
            problem += f", but {parameter}"
        raise StorageError(f"{problem}. Download gauged daily flows, or catchment daily rainfall.")
    name, (dates, values, flags) = _VARIABLES[parameter.lower()], map(list, zip(*rows, strict=True))
    facts = Facts("UK National River Flow Archive", is_daily=True, day_start=NINE_AM)
    facts.roles, facts.quality = (
        {"date": [0], name: [1]},
        {1: Quality(flags, {"E": "estimated", "M": "missing"})},
    )
    if any(flag.isdigit() for flag in flags) and name == "flow":
        row = next(row for row, flag in enumerate(flags) if flag.isdigit())
        raise StorageError(
            f"line {numbers[row]}: a comma has cut a number in two. Use decimal points."
        )
    units = ["", about.get("datatype.units", "")]
    return Table(["date", parameter], units, [dates, values], np.array(numbers), facts)
