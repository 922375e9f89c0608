"""SILO, in its CSV, APSIM and text layouts."""

import re

from gilgai.storage.records.core.wording import job_line
from gilgai.storage.records.formats.agencies.finding import (
    GAP,
    NUMBER,
    Candidate,
    folded,
    line_starting,
)
from gilgai.storage.records.formats.text.layout import split_line
from gilgai.storage.records.parsing.stamps import looks_like_date

# Each variable's unit and headers, the best first.
_COLUMNS = {
    "rain": ("mm", "dailyrain", "rain"),
    "pet": ("mm", "etmortonwet", "mwet", "etshortcrop", "fao56", "etmortonpotential", "mpot"),
    "pan": ("mm", "evappan", "evap", "evapcomb", "evsp", "evapsyn", "span"),
    "lake_evaporation": ("mm", "evapmortonlake", "mlake"),
    "tmax": ("degC", "maxtemp", "tmax", "maxt"),
    "tmin": ("degC", "mintemp", "tmin", "mint"),
    "vapour_pressure": ("hPa", "vp"),
    "solar_radiation": ("MJ/m2", "radiation", "radn"),
}
HEADERS = {"etmortonwet", "etshortcrop", "evapmortonlake", "fao56", "mwet", "date2"}
_SOURCES = {"0": "observed", "15": "a total shared out", "25": "interpolated", "26": "derived"}
_SOURCES |= {"35": "interpolated from anomalies", "75": "a long-term mean"}
_CSV_HEADER = re.compile(r"^(?=.*source)(?=.*metadata)", re.IGNORECASE)


def tidy(lines: list[str]) -> None:
    """Blank the notes above a text layout, with its dummy row, and those below a short CSV."""
    header = line_starting(lines, "date", "day", "date2")
    if header is None and any("weather.met" in line.lower() for line in lines[:20]):
        header = line_starting(lines, "year", "day") or line_starting(lines, "site", "year", "day")
    if header is not None:
        lines[:header] = [""] * header
    elif header_line := next((line for line in lines[:20] if _CSV_HEADER.search(line[:4000])), ""):
        separator = max(",;\t|", key=header_line.count)
        for index, line in enumerate(lines[:40]):
            cells = split_line(line, separator)
            if sum(map(bool, cells)) < 5 < len(cells) and not any(map(looks_like_date, cells)):
                lines[index] = ""


def describe(found: Candidate) -> str:
    is_apsim = bool(found.text(r"(weather\.met)")) and found.has("year", "day")
    is_csv = found.has("yyyymmdd") and any(
        folded(h).endswith("source") for h in found.table.headers
    )
    if not (is_apsim or is_csv or found.has("date", "day", "date2")):
        return ""
    facts, headers = found.table.facts, found.table.headers
    if is_apsim:
        facts.roles["date"] = [found.column(part) or 0 for part in ("year", "day")]
        facts.date_format = "%Y %j"
    else:
        found.take_date()
    for name, (unit, *choices) in _COLUMNS.items():
        column = found.take(name, *choices, unit=unit)
        if name == "rain":
            found.grade(column, found.column("dailyrainsource", "srn"), _SOURCES)
        others = [headers[c] for c in map(found.column, choices) if c not in (None, column) and c]
        if name == "pet" and column is not None and others:
            line = job_line("columns", pet=others[0])
            found.notes.add(
                f"pet was taken from {headers[column]}. For another, add such as {line}."
            )
    if "pan" in facts.roles:
        found.notes.add("SILO has moved pan evaporation back a day, to when it mostly happened.")
    found.state("latitude", rf"\blat(?:itude|, long\)?)?{GAP}{NUMBER}")
    found.state("longitude", rf"(?<!lat, )\blong(?:itude)?{GAP}{NUMBER}")
    found.state("longitude", rf"\blat, long\)?{GAP}-?[\d.]+{GAP}{NUMBER}")
    for key in ("latitude", "longitude"):
        if (column := found.column(key)) is not None:
            found.head += f"\n{key}={found.table.columns[column][0]}"
            found.state(key, rf"\n{key}={GAP}{NUMBER}")
    found.state("elevation", rf"elevation{GAP}{NUMBER}")
    found.dated_by_reading()
    return f"SILO {'APSIM' if is_apsim else 'CSV' if is_csv else 'text'}"
