"""The CAMELS data set of the United States."""

import re

from gilgai.storage.records.formats.agencies import usgs
from gilgai.storage.records.formats.agencies.describing import sunlight_over_the_day
from gilgai.storage.records.formats.agencies.finding import NUMBER, Candidate, line_starting
from gilgai.storage.records.formats.text.layout import BLANKS, FILLER, filled_cells

_DATE = ("year", "mnth", "day", "hr")
_ALONE = rf"""[ \t"]{{0,40}}{NUMBER}[\s",;|]{{0,200}}?\n"""  # a number on a line of its own


def tidy(lines: list[str]) -> None:
    """Name the date as the rows cut it up. Some forcing has tabs, or no names over the date."""
    header = line_starting(lines, *_DATE, "dayl")
    if header is None:
        header = line_starting(lines, r"\W{0,20}dayl ?\(s\)", "prcp")
    if header is None:
        return
    lines[:header] = [""] * header
    names = re.findall(r"\w+ ?\([^()]*\)|\w+", lines[header][lines[header].lower().index("dayl") :])
    row = next((line for line in lines[header + 1 : header + 20] if line.strip(FILLER)), "")
    for separator in (BLANKS, *";\t|,"):
        cells = filled_cells(row, separator)
        date = {1: ["Date"], 4: ["Year", "Mnth", "Day", "Hr"]}.get(len(cells) - len(names))
        if date and re.fullmatch(r"[\d/:. -]+", cells[0]):
            lines[header] = separator.join([*date, *(name.replace(" ", "") for name in names)])
            return


def forcing(found: Candidate) -> str:
    """Its hour is always 12, and means nothing."""
    if not found.has("dayl"):
        return ""
    numbers = re.search(rf"^{_ALONE * 3}", found.head, re.MULTILINE)
    if not (found.has(*_DATE) or (found.has("date") and numbers)):
        return ""
    found.take_date()
    found.table.facts.has_idle_clock = True
    for name, header in {
        "rain": "prcp",
        "tmax": "tmax",
        "tmin": "tmin",
        "vapour_pressure": "vp",
    }.items():
        found.take(name, header)
    found.take("solar_radiation", "srad")
    sunlight_over_the_day(found.table, found.column("dayl"))
    if numbers:
        latitude, elevation, area = (float(text.replace(",", ".")) for text in numbers.groups())
        for key, value in {
            "area_km2": area / 1e6,
            "latitude": latitude,
            "elevation": elevation,
        }.items():
            found.table.facts.state(key, value)
    found.from_midnight()
    return "CAMELS-US forcing"


def model_output(found: Candidate) -> str:
    if not found.has("yr", "mnth", "dy", "modrun", "obsrun"):
        return ""
    found.take_date()
    for name, header in {"rain": "prcp", "pet": "pet", "flow": "obsrun"}.items():
        found.take(name, header, unit="mm/day")
    found.take("temperature", "tair", unit="degC")
    found.from_midnight()
    return "CAMELS-US model output, of which only OBS_RUN is observed flow"


def streamflow(found: Candidate) -> str:
    """It has no header: a gauge, a date in three parts, the flow and a code."""
    table = found.table
    first = " ".join(cells[0].strip() for cells in table.columns[:7])
    has_its_form = re.fullmatch(r"\d{7,15} \d{4} \d\d? \d\d? \S* (?i:[APM](:\S+)?)", first)
    if any(table.headers) or len(table.columns) != 6 or not has_its_form:
        return ""
    table.headers[:] = "gauge", "year", "month", "day", "flow", "code"
    found.take_date()
    found.grade(found.take("flow", "flow", unit="ft3/s"), 5, usgs.CODES)
    found.from_midnight()
    return "CAMELS-US streamflow"
