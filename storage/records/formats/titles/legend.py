"""The variable and the unit that a title or a legend gives for a column."""

import re

from gilgai.storage.records.core.table import Table
from gilgai.storage.records.core.variables import VALUE_HEADERS, VARIABLES
from gilgai.storage.records.parsing.names import (
    column_role,
    is_cryptic,
    split_header,
    stem_of,
    written_units,
)
from gilgai.storage.records.parsing.units import fitting_unit

# In order: each takes its words out of the text, so that a later one cannot find them again.
_PHRASES = {
    "pan": r"pan evap\w*|evap\w*\W+(?:\w+\W+){0,2}pan\b",
    "pet": r"(?<!actual )(?:evapo\w+|evap|pet|et0|verdamping|verdunstung)\b",
    "rain": r"(?:rain(?:fall)?|precip\w*|neerslag|niederschlag\w*|pluie|lluvia|chuva)\b",
    "flow": r"(?:(?:stream)?flows?|discharge|runoff|d[eé]bit|abfluss|afvoer|caudal)\b",
    "dew_point": r"dew.?point(?: temp\w*)?",
    "tmax": r"(?:max\w*|highest)\W+(?:air )?temp\w*",
    "tmin": r"(?:min\w*|lowest)\W+(?:air )?temp\w*",
    "temperature": r"(?<!soil )(?<!water )temperature",
    "relative_humidity": r"relative (?:\w+ )?humidity",
    "vapour_pressure": r"vapou?r pressure(?! deficit)",
    "pressure": r"(?<!level )(?<!vapor )(?<!vapour )pressure",
    "wind": r"wind ?speed",
    "net_radiation": r"net radiation",
    "solar_radiation": r"(?<!wave )radiation|short.?wave radiation|irradiance",
}
_PATTERNS = {name: re.compile(rf"\b(?:{text})", re.IGNORECASE) for name, text in _PHRASES.items()}
# Quantities that a symbol may stand for, and that a record does not hold.
_OTHER = re.compile(
    r"\b(?:quality|flag|code|level|stage|duration|direction|gust|sunshine|phosph|conductiv|easting"
    r"|elevation|probability|specific humidity|soil|water temp|snow|heat|energy|power|percentile)",
    re.IGNORECASE,
)
_UNIT = r"[(\[] *(?:in +(?=\S))?([^()\[\]]{1,30})[)\]]|\bin +(?=((?:[^\s,;()]+ ?){1,4}))"
_FILLERS = r"totals?|amounts?|depths?|data|values|is|are|both|rate|record(?:s|ed)?|measured"
_YEARS = r"\d{4}(?:[-/]\d{2,4})?"
_PLACE = rf"(?:at|for)(?: (?!in |and |{'|'.join(_PHRASES.values())})[\w.'-]+){{1,5}}"
_BETWEEN = rf"(?:[ _]+(?:{_FILLERS}|{_PLACE})|,? {_YEARS}){{0,6}}[ ,]*"
_FOR_ALL = re.compile(
    r"\b(?:units?\b[\s\"',;]*[:=,;\t]|(?:values|data|amounts)(?: are)? in\b)"
    r"[\s\"',;]*([^\n,;\t\"]+)",
    re.IGNORECASE,
)
_MOST_EXPLAINED = 200  # columns


def read_legend(table: Table, titles: str) -> None:
    """Put what the lines above a table say of its columns among its facts."""
    titles = _without_header(table, titles)
    if not re.search(r"[A-Za-z]", titles):
        return
    for column, header in enumerate(table.headers[:_MOST_EXPLAINED]):
        role = column_role(table, column)[0]
        if not header or (role and role not in VARIABLES):
            continue
        entry = _entry(titles, header)
        if not role and not entry and stem_of(header) in VALUE_HEADERS:
            named = _variables_in(titles)
            if len(named) == 1 and _suits(table, column, named[0], titles):
                role = table.facts.names[column] = named[0]
        elif entry and (not role or is_cryptic(header)):
            role = _explained_role(table, column, role, entry)
        if role and (unit := _unit_in(entry, role) or _title_unit(titles, role, table)):
            table.facts.likely_units[column] = unit, "the lines above or below the table say"


def explained_unit(titles: str, header: str, name: str) -> str:
    """The unit that a legend gives for a header, if it fits the variable."""
    return _unit_in(_entry(titles, header), name)


def _without_header(table: Table, titles: str) -> str:
    headers = {header for header in table.headers if header}

    def is_header(line: str) -> bool:
        cells = [*re.split(r"[,;\t|]", line), *re.split(r"[,;\t|]| +", line)]
        return len(headers & {cell.strip('#" ') for cell in cells}) > 1

    return "\n".join(
        line
        for line in titles.split("\n")
        if re.search(r"[:=]| in \w", line) or not is_header(line)
    )


def _suits(table: Table, column: int, name: str, titles: str) -> bool:
    """Whether a column of mere values may be the one variable that the titles name."""
    if units := written_units(table, column):
        return any(fitting_unit(name, unit) for unit in units)
    if _title_unit(titles, name, table):
        return True
    return not _OTHER.search(titles)


def _explained_role(table: Table, column: int, role: str | None, entry: str) -> str | None:
    named = _variables_in(entry)
    opening = " ".join(entry.split()[:3])
    is_other = bool(_OTHER.search(opening if role else entry))
    if role in named and not is_other:
        return role
    if len(named) == 1 and not is_other and (role or _unit_in(entry, named[0])):
        table.facts.names[column] = named[0]
        return named[0]
    if role and (named or is_other) and role not in _variables_in(opening):
        table.facts.names[column] = ""
        return None
    return role


def _entry(titles: str, header: str) -> str:
    """What follows a header in a legend, as in "Q : global radiation" or "P = rain, Q = flow"."""
    name = re.escape(split_header(header)[0])
    if not name:
        return ""
    pattern = (
        rf"(?:(?:^[^\w\n]*|[,;] *){name}\"?[ \t,;]*[:=]|^[^\w\n]*{name}(?: - |  |\"?[\t,;]))"
        r"(.*?)(?=[,;] *\w+ *[:=]|$)"
    )
    match = re.search(pattern, titles, re.MULTILINE | re.IGNORECASE)
    return match[1].strip(' \t,;"-') if match else ""


def _variables_in(text: str) -> list[str]:
    named = []
    for name, pattern in _PATTERNS.items():
        text, count = pattern.subn("", text)
        if count:
            named.append(name)
    return named


def _unit_in(text: str, name: str) -> str:
    if _fits(name, text):
        return text
    for bracketed, after_in in re.findall(_UNIT, text):
        words = after_in.split()
        for unit in (bracketed, *(" ".join(words[:count]) for count in (4, 3, 2, 1))):
            if _fits(name, unit.rstrip(".")):
                return str(unit.strip().rstrip("."))
    return ""


def _fits(name: str, unit: str) -> bool:
    """Metres in a title are more often a height than a depth of water."""
    is_short = 0 < len(unit) <= 30 and unit.strip().lower() not in ("m", "metres", "meters", "1")
    return is_short and fitting_unit(name, unit) is not None


def _title_unit(titles: str, name: str, table: Table) -> str:
    """As in "Daily rainfall (inches)", or "Units: inches"."""
    if name not in _PHRASES:
        return ""
    roles = {
        re.escape(stem): column_role(table, column)[0]
        for column, header in enumerate(table.headers[:_MOST_EXPLAINED])
        if (stem := split_header(header)[0])
    }
    own = "|".join(
        [_PHRASES[name], *(rf"{stem}\b" for stem, role in roles.items() if role == name)]
    )
    if name in ("temperature", "tmin", "tmax"):
        own += "|(?<!soil )(?<!water )temperatures?"
    others = "|".join([*_PHRASES.values(), *(s for s, role in roles.items() if role in VARIABLES)])
    listed = rf"(?:(?:, *| and | & )(?:{others})){{0,4}}"  # as in "rain and pet in inches"
    beside = rf"\b(?:{own}){listed}{_BETWEEN}(?=[(\[]|in )(?=([^\n]{{0,40}}))"
    for text in re.findall(beside, titles, re.IGNORECASE):
        if (match := re.match(_UNIT, text)) and (
            unit := _unit_in(match[0] + (match[2] or ""), name)
        ):
            return unit
    # A depth that is given for all columns is seldom that of the flow beside the rain.
    has_rain = "rain" in roles.values()
    for text in _FOR_ALL.findall(titles):
        unit = text.strip(" .")
        if _fits(name, unit) and not (name == "flow" and has_rain and _fits("rain", unit)):
            return str(unit)
    return ""
