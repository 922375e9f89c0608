"""NOAA's Global Historical Climatology Network, daily."""

import re
from collections.abc import Collection

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Facts, Notes, Quality, Table, Typed
from gilgai.storage.records.core.wording import counted, job_line, listed, quoted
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
_LONGEST_TOTAL = 31  # days; a longer blank is a time with no observer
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
    stations, ignored = set(), set()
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
        else:
            ignored.add(match[4])
    if len(stations) > 1 or not places:
        raise StorageError(
            "it must hold rain, evaporation or temperature of one station. Fetch that."
        )
    if ignored:
        notes.add(f"Ignored elements: {listed(sorted(ignored), 25)}.")
    _place_totals(readings, places, notes)
    return _table(
        {element: by_day for element, by_day in readings.items() if by_day},
        dict(sorted(places.items())),
    )


def _place_totals(
    readings: dict[str, dict[np.datetime64, tuple[float, str]]],
    dates: Collection[np.datetime64],
    notes: Notes,
) -> None:
    """Put each total of several days among the rain, with the days that it covers."""
    totals, stated = readings.pop(_TOTAL, {}), readings.pop("DAPR", {})
    if not totals:
        return
    rain, spans = readings.setdefault("PRCP", {}), readings.setdefault("DAPR", {})
    inferred, unplaced = [], []
    for date, total in sorted(totals.items()):
        if date in stated:
            days, code = round(10 * stated[date][0]), stated[date][1]
            covered = [date - back for back in range(1, days)]
            has_clash = any(day in spans or rain.get(day, (0,))[0] > 0 for day in covered)
            is_sound = not has_clash and code not in [*_FAILED]
        else:
            days = 1
            while days <= _LONGEST_TOTAL and date - days in dates and date - days not in rain:
                if date - days in totals:
                    break
                days += 1
            is_sound = days <= _LONGEST_TOTAL and (days > 1 or not rain.get(date, (0,))[0])
            if is_sound:
                inferred.append(date)
        if is_sound:
            rain[date], spans[date] = total, (days, "")
        else:
            unplaced.append(date)
            spans[date] = (1, "")  # so that "spread" takes no reading for the total
    if inferred:
        notes.add(
            f"DAPR gives no days for {counted(len(inferred), 'total')} in MDPR (first "
            f"{inferred[0]}), so each was taken to cover the blank days before it."
        )
    if unplaced:
        depth = sum(totals[date][0] for date in unplaced)
        notes.warn(
            f"Left out {counted(len(unplaced), 'total')} of several days, with {depth:g} mm (first "
            f"{unplaced[0]}), whose days are unknown, failed a check or have other readings."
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
