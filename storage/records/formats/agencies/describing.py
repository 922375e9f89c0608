"""Give a table the facts that the catalogue holds of its layout."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from gilgai.storage.records.core.conventions import conventions_of
from gilgai.storage.records.core.table import Flags, Floats, Notes, Quality, Table, Typed
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.core.wording import counted, job_line, quoted
from gilgai.storage.records.formats.agencies.catalogue import (
    AgencyLayout,
    layout_of,
    match_key,
    spellings,
)
from gilgai.storage.records.formats.agencies.finding import Candidate
from gilgai.storage.records.formats.shapes.long_tables import LongColumns, one_station, widened
from gilgai.storage.records.formats.shapes.ordering import in_time_order
from gilgai.storage.records.formats.titles.legend import explained_unit, read_legend
from gilgai.storage.records.formats.titles.place import state_place
from gilgai.storage.records.parsing.heights import height_in
from gilgai.storage.records.parsing.names import (
    columns_by_role,
    is_cryptic,
    written_units,
)
from gilgai.storage.records.parsing.stamps import DAY
from gilgai.storage.records.parsing.time_columns import plain_time
from gilgai.storage.records.parsing.values import (
    decimal_marks,
    has_readings,
    numbers_in,
    sample_numbers,
)

_LEAST_CODE = -9  # lower values mark gaps


def describe(found: Candidate) -> str:
    titles = found.titles
    if not (layout := layout_of(found.table.headers, titles)):
        return ""
    table, facts = found.table, found.table.facts
    if (station := _column(table.headers, layout.station)) is not None:
        one_station(table, station)
    state_place(table, titles)
    _state_time(table, layout)
    labels = table.headers
    if layout.parameter:
        table, labels = _widened(table, layout, found.notes)
    found.table = table = in_time_order(table, found.notes, is_expected=bool(layout.parameter))
    _take_variables(table, labels, layout, titles, found.notes)
    if not layout.parameter or not facts.quality:
        _take_flags(table, layout)
    _take_rain_days(table, layout)
    _take_plain_headers(table, layout, titles)
    if layout.gaps:
        for column in (c for name in layout.columns for c in facts.roles.get(name, [])):
            _rewrite(table, column, np.isin(_numbers(table, column), layout.gaps), "")
    for name, meaning in layout.below_zero.items():
        for column in facts.roles.get(name, []):
            _raise_to_zero(table, column, meaning, found.notes)
    for column in facts.roles.get("wind", []):
        if height := height_in(table.headers[column]) or layout.wind_height:
            facts.heights[column] = height
    if layout.daylight:
        sunlight_over_the_day(table, _column(table.headers, layout.daylight))
    if layout.stamps_end_days:
        found.table = replace(table, facts=replace(conventions_of(facts), stamps_end_days=True))
    return layout.name


def sunlight_over_the_day(table: Table, daylength: int | None) -> None:
    """Daymet and CAMELS give radiation as a mean over daylight, and the day's length in seconds."""
    columns = table.facts.roles.pop("solar_radiation", [])
    if not columns or daylength is None:
        return
    by_day, seconds = _numbers(table, columns[0]), _numbers(table, daylength)
    whole = table.append("srad over the whole day", Typed(by_day * seconds / DAY), "W/m2")
    table.facts.roles["solar_radiation"] = [whole]
    table.facts.consulted |= {columns[0], daylength}


def _column(headers: Sequence[str], choices: str) -> int | None:
    """The column of the first of some headers that a table has."""
    return next((columns[0] for c in choices.split() if (columns := _matching(headers, c))), None)


def _matching(headers: Sequence[str], wanted: str) -> list[int]:
    pattern = "*".join(map(match_key, wanted.split("*")))
    if "*" not in pattern:
        return [i for i, header in enumerate(headers) if pattern in spellings(header)]
    return [
        column
        for column, header in enumerate(headers)
        if any(fnmatchcase(key, pattern) for key in spellings(header))
    ]


def _numbers(table: Table, column: int) -> Floats:
    return numbers_in(table, column, decimal_marks(table, [column])[column])


def _state_time(table: Table, layout: AgencyLayout) -> None:
    facts = table.facts
    columns = {role: _column(table.headers, choices) for role, choices in layout.time.items()}
    if any(columns.get(role) is not None for role in ("date", "day_of_year")):
        facts.roles |= {role: [column] for role, column in columns.items() if column is not None}
    facts.day_start = None if layout.day_starts is None else 3600 * layout.day_starts
    facts.is_dated_by_end, facts.is_day_first = layout.dated_by_end, layout.day_first
    facts.is_daily = facts.has_idle_clock = layout.idle_clock
    facts.stamps_end_steps = layout.stamps_end


def _widened(table: Table, layout: AgencyLayout, notes: Notes) -> tuple[Table, list[str]]:
    headers = table.headers
    parameters = [_column(headers, choices) for choices in layout.parameter]
    value, time = _column(headers, layout.value), plain_time(table)
    if value is None or not time:
        return table, headers
    present = [column for column in parameters if column is not None]
    unit, flag = _column(headers, layout.unit), _column(headers, layout.flags)
    return widened(table, LongColumns(time, present, value, unit, flag), notes)


def _take_variables(
    table: Table, labels: list[str], layout: AgencyLayout, titles: str, notes: Notes
) -> None:
    for header, caution in layout.cautions.items():
        table.facts.cautions |= dict.fromkeys(_matching(labels, header), caution)
    for name, choices in layout.columns.items():
        present = [(_matching(labels, header), unit) for header, unit in choices.items()]
        present = [(columns, unit) for columns, unit in present if columns]
        filled = [(cs, unit) for cs, unit in present if any(_has_values(table, c) for c in cs)]
        if not (usable := filled or (present if name in ("rain", "flow") else [])):
            continue
        columns, usual = usable[0]
        table.facts.roles[name] = columns
        for column in columns:
            unit = explained_unit(titles, table.headers[column], name) or usual
            if unit.startswith("0.1") and not written_units(table, column):
                unit = _unless_converted(table, column, unit, notes)
            table.facts.units[column] = unit
        others = [cs[0] for cs, _ in usable[1:] if cs != columns]
        if name == "pet" and others:
            line = job_line("columns", pet=table.reference(others[0]))
            notes.add(f"By default pet is {table.label(columns[0])}. For another, add {line}.")
        for other_columns, unit in usable[1:]:
            table.facts.units = dict.fromkeys(other_columns, unit) | table.facts.units


def _has_values(table: Table, column: int) -> bool:
    return has_readings(table.columns[column])


def _unless_converted(table: Table, column: int, tenths: str, notes: Notes) -> str:
    """Tenths are whole numbers, so a column with fractions has been converted already."""
    if not (sample_numbers(table.columns[column], None) % 1).any():
        return tenths
    unit = tenths.removeprefix("0.1").strip()
    notes.warn(
        f"{quoted(table.label(column))} is sent in {tenths}, but here it has fractions, so it was "
        f"taken as {unit}. If that is wrong, give the unit in its header."
    )
    return unit


def _take_flags(table: Table, layout: AgencyLayout) -> None:
    read = [cs[0] for role, cs in table.facts.roles.items() if role in VARIABLES and len(cs) == 1]
    for column in read:
        stem = min(spellings(table.headers[column]), key=len)
        flags = _column(table.headers, layout.flags.replace("{}", stem))
        if layout.flags == "next" and column + 1 < len(table.headers):
            flags = column + 1 if _is_quality(table.headers[column + 1]) else None
        if flags is not None:
            table.facts.quality[column] = Quality(table.columns[flags], {})
    for column, quality in table.facts.quality.items():
        table.facts.quality[column] = Quality(quality.codes, layout.codes, layout.dropped)


def _is_quality(header: str) -> bool:
    return match_key(header).startswith(("qual", "kval"))


def _take_rain_days(table: Table, layout: AgencyLayout) -> None:
    """Mark the readings of rain that cover several days."""
    rain = table.facts.roles.get("rain", [None])[0]
    days = np.ones(len(table.lines))
    if (hours := _column(table.headers, layout.rain_hours)) is not None:
        days = np.maximum(np.rint(_numbers(table, hours) / 24), 1)
        table.facts.consulted.add(hours)
    if layout.accumulated and rain is not None and rain in table.facts.quality:
        unread = 0
        for row, code in enumerate(table.facts.quality[rain].codes):
            if code.strip().upper() in layout.accumulated:
                days[row] += unread
            unread = unread + 1 if code.strip().upper() in layout.dropped else 0
    if rain is not None and (days > 1).any():
        table.facts.roles["rain_days"] = [table.append("days of rain", Typed(days))]


def _take_plain_headers(table: Table, layout: AgencyLayout, titles: str) -> None:
    """Read the columns that the catalogue leaves to their headers, but trust no symbol."""
    read_legend(table, titles)
    roles = table.facts.roles
    barred = {column for header in layout.not_read for column in _matching(table.headers, header)}
    barred |= {column for columns in roles.values() for column in columns}
    for role, columns in columns_by_role(table).items():
        sure = [
            column
            for column in columns
            if column not in barred
            and _has_values(table, column)
            and not (is_cryptic(table.headers[column]) and not written_units(table, column))
        ]
        if role in VARIABLES and role not in roles and sure:
            roles[role] = sure
    if not any(role in VARIABLES for role in roles):
        roles.setdefault("rain", [])  # so that no barred column is read instead


def _rewrite(table: Table, column: int, rows: Flags, text: str) -> None:
    cells = table.columns[column]
    if isinstance(cells, Typed):
        table.columns[column] = Typed(np.where(rows, float(text or "nan"), cells.values))
    else:
        table.columns[column] = [text if own else c for c, own in zip(cells, rows, strict=True)]


def _raise_to_zero(table: Table, column: int, meaning: str, notes: Notes) -> None:
    distinct = sample_numbers(table.columns[column], None)
    if not ((distinct < 0) & (distinct > _LEAST_CODE)).any():
        return
    values = _numbers(table, column)
    is_low = (values < 0) & (values > _LEAST_CODE)
    _rewrite(table, column, is_low, "0")
    notes.add(
        f"{quoted(table.label(column))} is below zero in {counted(int(is_low.sum()), 'row')}, "
        f"which in this layout is {meaning}, and was taken as zero."
    )
