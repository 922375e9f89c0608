"""The layouts of agencies and data sets, told from their content.

A layout is cut up by the usual reader wherever it can be, so it survives a spreadsheet too.
"""

from collections.abc import Callable

from gilgai.storage.records.core.table import Notes, Table
from gilgai.storage.records.formats.agencies import bureau, camels, ghcn, grdc, nrfa, silo, usgs
from gilgai.storage.records.formats.agencies.finding import HEAD_LINES, Candidate, folded
from gilgai.storage.records.formats.text import delimited

# Each gives a table, or None if the lines are not its own.
_WHOLE_READERS = (ghcn.read, nrfa.read)
# Each blanks the lines that would mislead the usual reader.
_TIDIERS = (silo.tidy, usgs.tidy, camels.tidy, grdc.tidy)
_DESCRIBERS = (
    *(bureau.rainfall, bureau.reference_station, bureau.water_data_online, silo.describe),
    *(usgs.describe, grdc.describe, ghcn.describe_csv),
    *(camels.forcing, camels.model_output, camels.streamflow, camels.britain, camels.caravan),
)
_HEADERS = silo.HEADERS | camels.HEADERS | {"agencycd", "siteno", "yyyymmdd", "hhmm", "qualitycode"}


def text_table(lines: list[str], is_known: Callable[[str], bool], notes: Notes) -> Table:
    lines = delimited.unwrapped(lines)
    head = "\n".join(line[:2000] for line in lines[:HEAD_LINES])
    for read in _WHOLE_READERS:
        if table := read(lines, notes):
            return _announced(table, notes)
    for tidy in _TIDIERS:
        tidy(lines)
    table = delimited.read_table(lines, lambda h: is_known(h) or folded(h) in _HEADERS, notes)
    return described(table, head, notes)


def described(table: Table, head: str, notes: Notes) -> Table:
    """The table, with the facts of its layout if that is known."""
    found = Candidate(table, head, notes)
    for describe in _DESCRIBERS:
        if layout := describe(found):
            found.table.facts.layout = layout
            return _announced(found.table, notes)
    return table


def _announced(table: Table, notes: Notes) -> Table:
    facts = table.facts
    units = {"area_km2": " km²", "latitude": "°", "longitude": "°", "elevation": " m"}
    stated = [f"{key.removesuffix('_km2')} {v:g}{units[key]}" for key, v in facts.place.items()]
    place = f", with {', '.join(stated)}" if stated else ""
    notes.sentences.insert(0, f"The layout is {facts.layout}{place}.")
    if facts.is_dated_by_end:
        notes.add(
            "Each day runs from 09:00 to the reading at 09:00, and keeps that reading's date."
        )
    return table
