"""What a header says by itself: the variable or the part of a date, and the unit."""

import functools
import re
import unicodedata

from gilgai.storage.records.core.limits import MOST_COLUMNS
from gilgai.storage.records.core.table import Floats, Table
from gilgai.storage.records.core.variables import (
    OTHER_HEADERS,
    OTHER_MEANINGS,
    QUALIFIERS,
    RAIN_DAYS_HEADERS,
    TIME_HEADERS,
    UNIT_NEEDED,
    VARIABLES,
)
from gilgai.storage.records.parsing.heights import height_in, without_height
from gilgai.storage.records.parsing.units import air_unit, common_unit, fitting_unit
from gilgai.storage.records.parsing.values import has_readings, sample_numbers


def _by_header(table: dict[str, str]) -> dict[str, str]:
    return {header: role for role, headers in table.items() for header in headers.split()}


_PLAIN = _by_header(
    {name: variable.plain_headers for name, variable in VARIABLES.items()}
    | TIME_HEADERS
    | {"rain_days": RAIN_DAYS_HEADERS}
)
_OTHER = _by_header(OTHER_HEADERS)
_KINDS = ("max", "min", "maximum", "minimum", "pan", "classapan")
_LEAST_PRESSURE = 50  # in kPa
_LONGEST_HEADER = 200
BRACKETED = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]\s*")
_IN_A_SCREEN = ("temperature", "tmin", "tmax", "dew_point", "relative_humidity", "vapour_pressure")
_SCREEN_HEIGHTS = (1.2, 2)  # m. At other heights, a temperature may be of soil or water.


def words_of(text: str) -> list[str]:
    """In lower case and without accents. "MaxTemp" is two words."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", bare.lower())


@functools.lru_cache(maxsize=2 * MOST_COLUMNS)
def key_of(text: str) -> str:
    return "".join(words_of(text[:_LONGEST_HEADER]))


def stem_of(header: str) -> str:
    """The key of a header, less its unit and any gauge number, as in "410730_P"."""
    return key_of(_unnumbered(split_header(header)[0]))


def is_cryptic(header: str) -> bool:
    """Whether it is a symbol, such as Q or RH, which agencies use for different things."""
    return len(stem_of(header)) <= 2


@functools.lru_cache(maxsize=2 * MOST_COLUMNS)
def split_header(header: str) -> tuple[str, str]:
    """Part a name from its unit, as in "Rain (mm)", "flow_m3s" or "rain in mm"."""
    if len(header) > _LONGEST_HEADER:
        return header, ""
    if bracketed := BRACKETED.fullmatch(header):
        stem, unit = bracketed[1].strip(), bracketed[2].strip()
        if height_in(unit) and _any_role(stem) in ("wind", *_IN_A_SCREEN):  # "(m/s at 10 m)"
            return stem, without_height(unit).strip(" ,;")
        if key_of(unit) in _KINDS and _any_role(f"{stem} {unit}"):  # "Temp (max)"
            return f"{stem} {unit}", ""
        return stem, unit
    if key_of(header).endswith("dewpoint"):  # whose point is not the unit of rain
        return header, ""
    for gap in re.finditer(r"\s+in\s+|[\s_,./-]+", header):
        stem, suffix = header[: gap.start()], header[gap.end() :]
        role = _any_role(stem)
        if role in VARIABLES and suffix != "1" and air_unit(role, suffix):
            return stem, suffix
        # A lone "m" is more often "measured" or "mean" than metres.
        if suffix.lower() != "m" and common_unit(suffix):
            return stem, suffix
    return header, ""


def plain_role(header: str) -> str | None:
    return _PLAIN.get(stem_of(header))


def role_of(header: str) -> str | None:
    """The variable, or the part of a date, that a header or the name of an array stands for."""
    return _any_role(split_header(header)[0])


def column_role(table: Table, column: int) -> tuple[str | None, bool]:
    """A column's role, and whether its header is plain. A plain header outranks any other."""
    header, units = table.headers[column], written_units(table, column)
    stem, role = stem_of(header), plain_role(header)

    def fits(name: str) -> bool:
        return any(fitting_unit(name, unit) for unit in units)

    if column in table.facts.names:
        return table.facts.names[column] or None, False
    if role and stem in OTHER_MEANINGS and not fits(role) and fits(OTHER_MEANINGS[stem]):
        return OTHER_MEANINGS[stem], False
    if stem == "p" and not units and _is_pressure(sample_numbers(table.columns[column])):
        return "pressure", False
    if role:
        return role, True
    role = role_of(header)
    if role not in VARIABLES:
        return role, False
    is_sure = fits(role) if units else stem not in UNIT_NEEDED
    return role if is_sure and has_readings(table.columns[column]) else None, False


def columns_by_role(table: Table) -> dict[str, list[int]]:
    """For each role, the columns with a plain header for it, or failing those any others."""
    plain: dict[str, list[int]] = {}
    others: dict[str, list[int]] = {}
    for column in range(len(table.headers)):
        role, is_plain = column_role(table, column)
        if role:
            (plain if is_plain else others).setdefault(role, []).append(column)
    return others | plain


def written_units(table: Table, column: int) -> list[str]:
    """What stands in the place of a unit, in the header and in the row of units."""
    texts = (split_header(table.headers[column])[1], table.unit_row[column].strip("()[]{} "))
    return [text for text in texts if text.strip("-? ")]


def _is_pressure(values: Floats) -> bool:
    """In any of its units, air pressure is high and steady, as rain never is."""
    return len(values) > 2 and bool(values.min() > max(_LEAST_PRESSURE, 0.85 * values.max()))


def _unnumbered(stem: str) -> str:
    return re.sub(r"^\d+[_ ]", "", stem)


@functools.lru_cache(maxsize=2 * MOST_COLUMNS)
def _any_role(stem: str) -> str | None:
    if len(stem) > _LONGEST_HEADER:
        return None
    key = key_of(_unnumbered(stem))
    if role := _PLAIN.get(key) or _OTHER.get(key):
        return role
    height = height_in(stem)
    words = words_of(without_height(stem) if height else _unnumbered(stem))
    key = "".join(word for word in words if word not in QUALIFIERS)
    role = _PLAIN.get(key) or _OTHER.get(key)
    if height and role != "wind":
        low, high = _SCREEN_HEIGHTS
        return role if role in _IN_A_SCREEN and low <= height <= high else None
    is_symbol = len(key) <= 2 and not height  # "P total" is phosphorus
    return role if role in VARIABLES and not is_symbol else None
