"""The numbers in a table of catchments: what each header means, and which cells are missing."""

import re
import unicodedata

import numpy as np

from gilgai.storage.records.core.table import Floats, Table
from gilgai.storage.records.parsing.values import numbers_in

# For each fact of a place: the words for it, and what a unit is multiplied by. "" is no unit.
_AREA_UNITS = {
    **dict.fromkeys(["km2", "sqkm", "kmsq", "squarekm", "squarekilometres", "squarekilometers"], 1),
    **dict.fromkeys(["ha", "hectares"], 0.01),
    **dict.fromkeys(["m2", "sqm", "squaremetres", "squaremeters"], 1e-6),
    **dict.fromkeys(["mi2", "sqmi", "sqmiles", "squaremiles"], 2.589988110336),
    "acres": 0.0040468564224,
}
_DEGREES = dict.fromkeys(["", "deg", "degrees", "dd", "decimaldegrees"], 1)
_PLACE_HEADERS: dict[str, tuple[str, dict[str, float]]] = {
    "area_km2": ("area catchmentarea basinarea drainagearea drain watershedarea", _AREA_UNITS),
    "latitude": ("latitude lat", {**_DEGREES, "n": 1, "degn": 1, "degreesnorth": 1}),
    "longitude": ("longitude lon long lng", {**_DEGREES, "e": 1, "dege": 1, "degreeseast": 1}),
    "elevation": ("elevation elev altitude", {"": 1, "m": 1, "masl": 1, "mahd": 1, "ft": 0.3048}),
    "wind_height": ("windheight", {"": 1, "m": 1}),
}
_MEANINGS = {
    word + unit: (key, factor)
    for key, (words, units) in _PLACE_HEADERS.items()
    for word in words.split()
    for unit, factor in units.items()
}
CODES = (-9.99, -9.999, -99, -99.9, -99.99, -99.999, -999, -9999)  # for a missing value


def bare_words(header: str) -> str:
    """A header in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


def place_meaning(header: str) -> tuple[str, float] | None:
    """The fact of a place that a header names, and the factor to that key's unit."""
    return _MEANINGS.get(bare_words(header))


def is_area_without_unit(header: str) -> bool:
    return bare_words(header) in _PLACE_HEADERS["area_km2"][0].split()


def attribute_values(table: Table, column: int, mark: str) -> Floats:
    """NaN for what is missing. A code such as -99 is a number among others like it, or as a
    longitude."""
    values = numbers_in(table, column, mark)
    if re.search(
        "(lon|long|longitude|lng)(dd|deg|e|dege)?$|^longitude", bare_words(table.headers[column])
    ):
        return values
    is_code = np.isin(values, CODES)
    least = np.min(values, where=~is_code & ~np.isnan(values), initial=0)
    return np.where(is_code & (values < 2 * least), np.nan, values)
