"""NOAA's Global Historical Climatology Network, daily."""

import re

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Facts, Notes, Quality, Table, Typed
from gilgai.storage.records.core.wording import job_line, quoted
from gilgai.storage.records.formats.agencies.finding import Candidate

_LINE = re.compile(r"([A-Z]{2}[\w-]{9})(\d{4})(0[1-9]|1[0-2])([A-Z][\w*]{3})(?=[ \d-]{5})")
# Values are in tenths, but for the days of a total.
_ELEMENTS = {
    "PRCP": ("rain", "mm"),
    "EVAP": ("pan", "mm"),
    "TAVG": ("temperature", "degC"),
    "TMIN": ("tmin", "degC"),
    "TMAX": ("tmax", "degC"),
    "DAPR": ("rain_days", ""),
}
_TOTAL, _MISSING, _SLOT = "MDPR", -9999, 8
_FAILED = "DGIKLMNORSTWXZ"
_CODES = {"PRESUMED": "missing, and taken as zero", "TRACE": "taken as zero"}
_CODES |= dict.fromkeys(_FAILED, "failed a check")


def read(lines: list[str], notes: Notes) -> Table | None:
    """A line holds one element for one month, in 31 slots of a value and three flags."""
    start = next((i for i, line in enumerate(lines[:20]) if _LINE.match(line.upper())), None)
    if start is None:
        return None
    readings: dict[str, dict[np.datetime64, tuple[float, str]]] = {}
    places: dict[np.datetime64, int] = {}
    stations = set()
    for number, line in enumerate(lines[start:], start + 1):
        if not line.strip():
            continue
        if not (match := _LINE.match(line := line.upper())):
            raise StorageError(
                f"line {number}: {quoted(line)} is not a GHCN month. Fetch it again."
            )
        stations.add(match[1])
        if match[4] in (*_ELEMENTS, _TOTAL):
            month = np.datetime64(f"{match[2]}-{match[3]}")
            by_day = readings.setdefault(match[4], {})
            days = np.arange(month, month + np.timedelta64(1, "M"), dtype="datetime64[D]")
            for day, date in enumerate(days):
                places.setdefault(date, number)
                if reading := _slot(line[21 + _SLOT * day :][:_SLOT], number):
                    by_day[date] = reading
    if len(stations) > 1 or not places:
        raise StorageError(
            "it must hold rain, evaporation or temperature of one station. Fetch that."
        )
    counted = readings.get("DAPR", {})
    if totals := {day: total for day, total in readings.pop(_TOTAL, {}).items() if day in counted}:
        readings.setdefault("PRCP", {}).update(totals)
    readings["DAPR"] = {day: (10 * counted[day][0], "") for day in totals}
    return _table(
        {element: by_day for element, by_day in readings.items() if by_day},
        dict(sorted(places.items())),
    )


def _slot(text: str, line: int) -> tuple[float, str] | None:
    if not re.fullmatch(r" *-?\d+", text[:5]) or len(text) < 5:
        raise StorageError(
            f"line {line}: {quoted(text)} is not a GHCN value. Keep its blanks as sent."
        )
    code = text[6:7].strip() or {"P": "PRESUMED", "T": "TRACE"}.get(text[5:6], "")
    return None if int(text[:5]) == _MISSING else (int(text[:5]) / 10, code)


def _table(
    readings: dict[str, dict[np.datetime64, tuple[float, str]]], places: dict[np.datetime64, int]
) -> Table:
    facts = Facts("GHCN-Daily", {"date": [0]}, is_daily=True)
    table = Table(
        ["date"],
        [""],
        [Typed(np.array([*places], "datetime64[s]"))],
        np.array([*places.values()]),
        facts,
    )
    for column, (element, by_day) in enumerate(readings.items(), start=1):
        values, codes = zip(*(by_day.get(day, (np.nan, "")) for day in places), strict=True)
        table.headers.append(element)
        table.unit_row.append(_ELEMENTS[element][1])
        table.columns.append(Typed(np.array(values)))
        facts.roles[_ELEMENTS[element][0]] = [column]
        facts.quality[column] = Quality(codes, _CODES, [*_FAILED])
    return table


def describe_csv(found: Candidate) -> str:
    """Its CSV files may be in inches, in mm or in tenths, and do not say."""
    if found.has("station", "date", "prcp"):
        line = job_line("units", rain="0.1mm")
        found.notes.warn(
            f'NOAA gives PRCP in mm, inches or tenths of a mm. If need be, add {line} or "in".'
        )
    return ""
