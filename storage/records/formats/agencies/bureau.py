"""The Australian Bureau of Meteorology."""

import re
from dataclasses import replace

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.conventions import conventions_of
from gilgai.storage.records.formats.agencies.finding import GAP, NUMBER, Candidate, folded

_STATION_CODES = {"A": "best", "B": "good", "C": "poor", "E": "unreliable", "G": "modelled infill"}
_ONLINE_CODES = {"10": "best", "90": "compromised", "110": "estimated", "140": "unknown"}
_ONLINE_CODES |= {"210": "not of release quality"}
_ONLINE_VARIABLES = {"discharge": "flow", "rainfall": "rain", "evaporation": "pan"}
# Interpolation types. The others are readings at an instant.
_UNTIL_NEXT = {"103", "205", "603", "703"}
_SINCE_PREVIOUS = {"104", "201", "206", "604", "704"}
_EXTREMES = {"403", "404", "503", "504"}


def rainfall(found: Candidate) -> str:
    if not found.has("rainfallamount", "periodoverwhichrainfallwasmeasured"):
        return ""
    found.take_date()
    found.take("rain_days", "periodoverwhichrainfallwasmeasured")
    rain = found.take("rain", "rainfallamount", unit="mm")
    found.grade(rain, found.column("quality"), {"Y": "checked", "N": "not yet checked"})
    found.dated_by_reading()
    return "Bureau of Meteorology daily rainfall"


def reference_station(found: Candidate) -> str:
    if not (found.has("bureauqcode") or found.text("(Hydrologic Reference Stations)")):
        return ""
    if (flow := found.take("flow", "flow", "q", unit="ML/day")) is None:
        return ""
    found.take_date()
    found.grade(flow, found.column("bureauqcode", "qcode"), _STATION_CODES, "G")
    found.state("area_km2", f"Catchment area{GAP}{NUMBER}")
    found.state("latitude", rf"degrees E{GAP}-?{NUMBER}{GAP}degrees S", -1)
    found.state("longitude", f"{NUMBER}{GAP}degrees E")
    found.dated_by_reading()
    return "Bureau of Meteorology Hydrologic Reference Station"


def water_data_online(found: Candidate) -> str:
    if not found.has("timestamp", "value", "qualitycode"):
        return ""
    parameter = found.text(rf"parameter_? ?(?:type)?(?:[_ ]name)?{GAP}([a-z][a-z ]*)")
    variable = next((v for word, v in _ONLINE_VARIABLES.items() if word in folded(parameter)), None)
    if variable is None:
        raise StorageError(
            f"this Water Data Online file is of {parameter or 'an unnamed parameter'}. Download "
            "discharge, rainfall or evaporation, and keep the lines above the table."
        )
    found.take_date()
    column = found.take(variable, "value", unit=found.text(rf"unit_? ?symbol{GAP}([\w/^]+)"))
    found.grade(column, found.column("qualitycode"), _ONLINE_CODES, "210")
    found.state("latitude", f"station_latitude{GAP}{NUMBER}")
    found.state("longitude", f"station_longitude{GAP}{NUMBER}")
    promised, rows = found.text(rf"#{GAP}rows{GAP}(\d{{1,12}})"), len(found.table.lines)
    if promised and int(promised) > rows:
        found.notes.warn(
            f"The header promises {promised} rows, but there are {rows}; it was cut short."
        )
    found.from_midnight()  # unless its stamps say otherwise
    _interpolation(found)
    return "Bureau of Meteorology Water Data Online"


def _interpolation(found: Candidate) -> None:
    """A row's interpolation type says on which side of its stamp the value holds."""
    if (column := found.column("interpolationtype")) is None:
        return
    table, cells = found.table, found.table.columns[column]
    table.facts.consulted.add(column)
    types = {cell: re.sub(r"[.,]0*$", "", cell.strip()) for cell in set(cells)}

    def first_of(kinds: set[str]) -> int | None:
        if kinds.isdisjoint(types.values()):
            return None
        return next(row for row, cell in enumerate(cells) if types[cell] in kinds)

    if (row := first_of(_EXTREMES)) is not None:
        raise table.error(
            row,
            f"interpolation type {types[cells[row]]} is the least or greatest value of each step, "
            "which is no amount of water. Download the mean or the total, such as DailyMean.",
        )
    ending, starting = first_of(_SINCE_PREVIOUS), first_of(_UNTIL_NEXT)
    if ending is not None and starting is not None:
        raise table.error(
            max(ending, starting),
            f"values of interpolation type {types[cells[ending]]} end at their stamps, but those "
            f"of type {types[cells[starting]]} start there. Download one series, or keep one type.",
        )
    if ending is not None:
        facts = replace(conventions_of(table.facts), stamps_end_steps=True, stamps_end_days=True)
        found.table = replace(table, facts=facts)
