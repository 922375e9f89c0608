"""The CAMELS data sets of the United States and Great Britain, and Caravan."""

import re

from gilgai.storage.records.core.table import Typed
from gilgai.storage.records.formats.agencies import usgs
from gilgai.storage.records.formats.agencies.finding import NUMBER, Candidate, line_starting
from gilgai.storage.records.parsing.values import decimal_marks, numbers_in

HEADERS = {"dischargespec", "totalprecipitationsum", "potentialevaporationsum"}
_FORCING = ("year", "mnth", "day", "hr", "dayl")
_ALONE = rf"""[ \t"]{{0,40}}{NUMBER}[\s",;|]{{0,200}}?\n"""  # a number on a line of its own


def tidy(lines: list[str]) -> None:
    if (header := line_starting(lines, *_FORCING)) is not None:
        lines[:header] = [""] * header


def forcing(found: Candidate) -> str:
    """Its hour is always 12, and means nothing."""
    if not found.has(*_FORCING):
        return ""
    found.take_date()
    for name, header in {
        "rain": "prcp",
        "tmax": "tmax",
        "tmin": "tmin",
        "vapour_pressure": "vp",
    }.items():
        found.take(name, header)
    if (sunlight := found.column("srad")) is not None:
        columns = [sunlight, found.column("dayl") or 0]
        marks = decimal_marks(found.table, columns)
        by_day, seconds = (numbers_in(found.table, column, marks[column]) for column in columns)
        found.add_column("srad over the whole day", Typed(by_day * seconds / 86400))
        found.take("solar_radiation", "sradoverthewholeday", unit="W/m2")
    if numbers := re.search(rf"^{_ALONE * 3}", found.head, re.MULTILINE):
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


def britain(found: Candidate) -> str:
    if not found.has("dischargespec"):
        return ""
    found.take_date()
    found.take("flow", "dischargespec", unit="mm/day")
    found.take("rain", "precipitation", unit="mm/day")
    found.take("pet", "pet", "peti", unit="mm/day")
    found.take("temperature", "temperature", unit="degC")
    return "CAMELS-GB"


def caravan(found: Candidate) -> str:
    if not found.has("totalprecipitationsum"):
        return ""
    found.take_date()
    found.take("rain", "totalprecipitationsum", unit="mm/day")
    found.take("flow", "streamflow", unit="mm/day")
    ends = ("faopenmanmonteith", "", "era5land")
    found.take("pet", *(f"potentialevaporationsum{end}" for end in ends), unit="mm/day")
    for name, statistic in {"temperature": "mean", "tmin": "min", "tmax": "max"}.items():
        found.take(name, f"temperature2m{statistic}", unit="degC")
    found.take("dew_point", "dewpointtemperature2mmean", unit="degC")
    found.take("pressure", "surfacepressuremean", unit="kPa")
    found.from_midnight()
    return "Caravan"
