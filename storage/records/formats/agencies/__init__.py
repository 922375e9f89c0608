"""The layouts of agencies and data sets, told from their content.

Most are rows of `catalogue.toml`. Those that need more than it can say have modules.
A layout is cut up by the usual reader wherever it can be, so it survives a spreadsheet too.
"""

import re
from collections.abc import Callable, Sequence

from gilgai.storage.records.core.table import Notes, Table
from gilgai.storage.records.formats.agencies import (
    bureau,
    camels,
    catalogue,
    describing,
    ghcn,
    grdc,
    hydstra,
    noaa,
    nrfa,
    silo,
    usgs,
)
from gilgai.storage.records.formats.agencies.finding import HEAD_LINES, Candidate, folded
from gilgai.storage.records.formats.shapes.calendars import read_calendar
from gilgai.storage.records.formats.shapes.long_tables import warn_of_stations, widened_if_long
from gilgai.storage.records.formats.shapes.ordering import in_time_order
from gilgai.storage.records.formats.shapes.unit_columns import take_unit_columns
from gilgai.storage.records.formats.text import delimited
from gilgai.storage.records.formats.titles.codes import explain_codes, gap_codes, side_notes
from gilgai.storage.records.formats.titles.legend import read_legend
from gilgai.storage.records.parsing.snow import add_rain_and_snow
from gilgai.storage.records.parsing.wind import add_wind_speed

# Each gives a table, or None if the lines are not its own.
_WHOLE_READERS = (ghcn.read, nrfa.read)
# Each blanks the lines that would mislead the usual reader.
_TIDIERS = (silo.tidy, usgs.tidy, camels.tidy, grdc.tidy, hydstra.tidy)
_DESCRIBERS = (
    *(bureau.rainfall, bureau.reference_station, bureau.water_data_online, silo.describe),
    *(usgs.describe, grdc.describe),
    *(camels.forcing, camels.model_output, camels.streamflow, describing.describe),
    *(noaa.describe, ghcn.describe_csv),
)
_FOOTNOTE = re.compile(r" in \w|\bunits?\b|missing|no data", re.IGNORECASE)
_HEADERS = silo.HEADERS | {"agencycd", "siteno", "yyyymmdd", "hhmm", "qualitycode"}


def text_table(lines: list[str], is_known: Callable[[str], bool], notes: Notes) -> Table:
    lines = delimited.unwrapped(lines)
    head = "\n".join(line[:2000] for line in lines[:HEAD_LINES])
    for read in _WHOLE_READERS:
        if table := read(lines, notes):
            return _announced(table, notes)
    if table := read_calendar(lines, notes):
        return described(table, head, notes, _footnotes(lines, table))
    for tidy in _TIDIERS:
        tidy(lines)
    headers = catalogue.tidy(lines)

    def is_header(cell: str) -> bool:
        return cell.strip("# ") in headers or is_known(cell) or folded(cell) in _HEADERS

    table = delimited.read_table(lines, is_header, notes)
    return described(table, head, notes, _footnotes(lines, table))


def _footnotes(lines: list[str], table: Table) -> list[str]:
    """The remarks below a table that may give a unit or a code for gaps."""
    below = (line[:2000] for line in lines[table.lines.max() :][:HEAD_LINES])
    return [line for line in below if _FOOTNOTE.search(line)]


def described(table: Table, head: str, notes: Notes, footnotes: Sequence[str] = ()) -> Table:
    """The table, with the facts of its layout if that is known, or else of its titles."""
    found = Candidate(table, head, notes)
    titles = "\n".join([found.titles, *footnotes])
    if layout := next(filter(None, (describe(found) for describe in _DESCRIBERS)), ""):
        table = found.table
        table.facts.layout = layout
        _announced(table, notes)
    else:
        table = in_time_order(widened_if_long(table, notes), notes)
        warn_of_stations(table, notes)
        read_legend(table, titles)
        take_unit_columns(table)
        table.facts.gap_codes = gap_codes(titles)
        add_wind_speed(table)
    explain_codes(table, "\n".join([titles, *side_notes(table)]))
    add_rain_and_snow(table)
    return table


def _announced(table: Table, notes: Notes) -> Table:
    facts = table.facts
    units = {"area_km2": " km²", "latitude": "°", "longitude": "°", "elevation": " m"}
    stated = [f"{key.removesuffix('_km2')} {v:g}{units[key]}" for key, v in facts.place.items()]
    place = f", with {', '.join(stated)}" if stated else ""
    notes.sentences.insert(0, f"The layout is {facts.layout}{place}.")
    if facts.is_dated_by_end:
        clock = f"{(facts.day_start or 0) // 3600:02}:00"
        notes.add(
            f"Each day runs from {clock} to the reading at {clock}, and keeps that reading's date."
        )
    return table
