"""The daily CSV files of NOAA's Climate Data Online, whose units only the numbers show."""

import re

import numpy as np

from gilgai.storage.records.core.table import Quality, Table
from gilgai.storage.records.formats.agencies.finding import Candidate
from gilgai.storage.records.formats.shapes.long_tables import one_station
from gilgai.storage.records.formats.titles.place import state_place
from gilgai.storage.records.parsing.values import has_readings, sample_numbers

_ELEMENTS = {
    "prcp": ("rain", "depth"),
    "evap": ("pan", "depth"),
    "tavg": ("temperature", "temperature"),
    "tmin": ("tmin", "temperature"),
    "tmax": ("tmax", "temperature"),
    "awnd": ("wind", "speed"),
}
# By the decimals of PRCP: the raw files, and an order in metric or in standard units.
_UNITS = {
    0: {"depth": "0.1 mm", "temperature": "0.1 degC", "speed": "0.1 m/s"},
    1: {"depth": "mm", "temperature": "degC", "speed": "m/s"},
    2: {"depth": "in", "temperature": "degF", "speed": "mph"},
}
_STATION = re.compile(r"(?:GHCND:)?[A-Z]{2}[A-Z0-9]{9}", re.IGNORECASE)
_FAILED = dict.fromkeys("DGIKLMNORSTWXZ", "failed a check")
# A spreadsheet drops a number's last zeros, so it takes some wet days to show that none is there.
_ENOUGH_AMOUNTS = 4
_WIND_HEIGHT = 10  # m


def describe(found: Candidate) -> str:
    table, rain, station = found.table, found.column("prcp"), found.column("station")
    if (
        rain is None
        or station is None
        or not found.has("date")
        or table.headers[rain].endswith(")")
    ):
        return ""
    if not _STATION.fullmatch(table.columns[station][0].strip()):
        return ""
    one_station(table, station)
    if (decimals := _decimals(table, rain)) is None:
        return ""
    found.take_date()
    for element, (name, measure) in _ELEMENTS.items():
        column = found.column(element)
        if column is None or not (name == "rain" or has_readings(table.columns[column])):
            continue
        table.facts.roles[name] = [column]
        table.facts.likely_units[column] = _UNITS[decimals][measure], "the decimals of PRCP show"
        if name == "wind":
            table.facts.heights[column] = _WIND_HEIGHT
        if (flags := found.column(f"{element}attributes")) is not None:
            # Its flags are of the measurement, the quality and the source, in that order.
            codes = [[*cell.split(","), ""][1] for cell in table.columns[flags]]
            table.facts.quality[column] = Quality(codes, _FAILED, [*_FAILED])
            table.facts.consulted.add(flags)
    _take_totals(found, rain)
    state_place(table, "")
    return "NOAA Climate Data Online"


def _decimals(table: Table, column: int) -> int | None:
    amounts = np.unique(sample_numbers(table.columns[column], None))
    if not np.allclose(amounts, amounts.round(2), rtol=0):  # they were converted
        return None
    if not np.allclose(amounts, amounts.round(1), rtol=0):
        return 2
    if (amounts > 0).sum() < _ENOUGH_AMOUNTS:
        return None
    written = (re.search(r"[.,](\d+)", cell) for cell in set(table.columns[column]))
    decimals = max((len(match[1]) for match in written if match), default=0)
    is_whole = not (amounts % 1).any()
    return None if is_whole and decimals else min(decimals, 2)


def _take_totals(found: Candidate, rain: int) -> None:
    """MDPR is rain over several days, and DAPR their number."""
    table, totals, days = found.table, found.column("mdpr"), found.column("dapr")
    if totals is None or not has_readings(table.columns[totals]):
        return
    counts = [""] * len(table.lines) if days is None else list(table.columns[days])
    cells, unread = list(table.columns[rain]), 0
    for row, total in enumerate(table.columns[totals]):
        is_total = bool(len(sample_numbers([total]))) if total else False
        if is_total:
            cells[row] = total
        counts[row] = (counts[row].strip() or str(unread + 1)) if is_total else ""
        unread = 0 if cells[row].strip() else unread + 1
    table.columns[rain] = cells
    table.facts.roles["rain_days"] = [table.append("days of rain", counts)]
    table.facts.consulted |= {totals, days or totals}
