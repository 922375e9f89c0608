"""The United States Geological Survey's RDB files."""

import re

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.wording import listed
from gilgai.storage.records.formats.agencies.finding import HEAD_LINES, Candidate

CODES = {"A": "approved", "A:E": "approved, estimated", "P": "provisional"}
CODES |= {"P:E": "provisional, estimated", "M": "missing"}
# By parameter code: the variable, its unit, and the statistic of a day's value.
_PARAMETERS = {"00060": ("flow", "ft3/s", "00003"), "00045": ("rain", "in", "00006")}
_WIDTHS = re.compile(r"(\W{0,9}\d{1,3}[sdn]\b){3}", re.IGNORECASE)
_ZONES = {"A": -4, "E": -5, "C": -6, "M": -7, "P": -8, "AK": -9, "H": -10}


def tidy(lines: list[str]) -> None:
    for index, line in enumerate(lines[:HEAD_LINES]):
        if _WIDTHS.match(line):
            lines[index] = ""


def describe(found: Candidate) -> str:
    if not found.has("agencycd", "siteno"):
        return ""
    table = found.table
    sites = sorted({cell.strip() for cell in table.columns[found.column("siteno") or 0]})
    if len(sites) > 1:
        raise StorageError(f"it holds the sites {listed(sites, 5)}. Download one site to a file.")
    found.take_date()
    if (zone := found.column("tzcd")) is not None and "date" in table.facts.roles:
        (date,) = table.facts.roles["date"]
        offsets = {
            f"{z}{kind}T": hours + (kind == "D") for z, hours in _ZONES.items() for kind in "SD"
        }
        pairs = zip(table.columns[date], table.columns[zone], strict=True)
        table.columns[date] = [f"{t} {offsets.get(z.strip().upper(), 0):+03}:00" for t, z in pairs]
    for code, (name, unit, statistic) in _PARAMETERS.items():
        for column, header in enumerate(table.headers):
            if re.fullmatch(rf".*[_ ]{code}([_ ]{statistic})?", header):
                table.facts.roles.setdefault(name, []).append(column)
                table.facts.units[column] = unit
                found.grade(
                    column, found.column(re.sub(r"[\W_]", "", header.lower()) + "cd"), CODES
                )
    found.from_midnight()
    return "USGS RDB"
