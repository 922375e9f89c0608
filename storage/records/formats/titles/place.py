"""The latitude, longitude and elevation that a known layout gives above or beside its values."""

import re
from itertools import pairwise

from gilgai.storage.records.core.table import Table
from gilgai.storage.records.formats.text.layout import BLANKS, FILLER, filled_cells
from gilgai.storage.records.parsing.names import key_of

_HEADERS = {
    "latitude": ("latitude", "lat", "latitud", "y"),
    "longitude": ("longitude", "lon", "long", "longitud", "x"),
    "elevation": ("elevation", "alti", "alt", "altitude", "height", "hojd"),
}
_KEYS = {header: key for key, headers in _HEADERS.items() for header in headers}
_NUMBER = r"(-?\d+(?:[.,]\d+(?![.\d]))?)"
_GAP = r"""[ \t"',;:=]{1,20}"""
_LABELLED = {
    "latitude": [rf"\blat(?:itude)?{_GAP}{_NUMBER}"],
    "longitude": [rf"\blon(?:g|gitude)?{_GAP}{_NUMBER}"],
    "elevation": [
        rf"\belevation\b[^\n=]{{0,99}}={_GAP}{_NUMBER}",
        rf"\b(?:elev|elevation|station height){_GAP}{_NUMBER}",
    ],
}


def state_place(table: Table, titles: str) -> None:
    texts = {}
    for key, patterns in _LABELLED.items():
        matches = (re.search(pattern, titles, re.IGNORECASE) for pattern in patterns)
        if match := next(filter(None, matches), None):
            texts[key] = match[1]
    for above, below in pairwise(line for line in titles.split("\n") if re.search(r"\w", line)):
        if "lat" in above.lower():
            texts |= _beneath(above, below)
    texts |= _by_header(table.headers, [cells[0] for cells in table.columns])
    for key, text in texts.items():
        table.facts.state(key, float(text.replace(",", ".")))


def _beneath(above: str, below: str) -> dict[str, str]:
    """From a small table of the site. Its name may hold the separator, and so add cells."""
    words = above.strip(FILLER)
    separator = max(",;\t", key=words.count) if re.search("[,;\t]", words) else BLANKS
    if separator == BLANKS:
        above, below = words, below.strip(FILLER)
    headers, cells = (filled_cells(line.lstrip("# "), separator) for line in (above, below))
    extra = max(len(cells) - len(headers), 0) if key_of(headers[0]) == "name" else 0
    found = _by_header(headers, cells[extra:])
    return found if {"latitude", "longitude"} <= {*found} else {}


def _by_header(headers: list[str], cells: list[str]) -> dict[str, str]:
    keys = (_KEYS.get(key_of(header.partition("(")[0])) for header in headers)
    pairs = zip(keys, map(str.strip, cells), strict=False)
    return {
        key: cell
        for key, cell in pairs
        if key and re.fullmatch(rf"{_NUMBER}([eE][-+]?\d\d?)?", cell)
    }
