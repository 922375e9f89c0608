"""The layouts that `catalogue.toml` describes, and how one is told from a file's headers."""

import functools
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import resources

from gilgai.storage.records.core.limits import MOST_COLUMNS
from gilgai.storage.records.formats.agencies.finding import HEAD_LINES
from gilgai.storage.records.parsing.names import key_of

_LONGEST_HEADER_LINE, _FOOTER_LINES = 20_000, 30
_NUMBER_CELL = re.compile(r"""(?:^|[,;\t|]) *"?-?\d[\d.:/ T+-]*"?(?:$|[,;\t|])""")


@dataclass(frozen=True)
class AgencyLayout:
    """The catalogue explains each key."""

    name: str
    needs: Sequence[str]
    mentions: str = ""
    time: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    not_read: Sequence[str] = ()
    cautions: Mapping[str, str] = field(default_factory=dict)
    station: str = ""
    parameter: Sequence[str] = ()
    value: str = ""
    unit: str = ""
    flags: str = ""
    codes: Mapping[str, str] = field(default_factory=dict)
    dropped: Sequence[str] = ()
    accumulated: Sequence[str] = ()
    rain_hours: str = ""
    gaps: Sequence[float] = ()
    below_zero: Mapping[str, str] = field(default_factory=dict)
    daylight: str = ""
    wind_height: float | None = None
    day_starts: int | None = None
    dated_by_end: bool = False
    idle_clock: bool = False
    stamps_end: bool = False
    stamps_end_days: bool = False
    day_first: bool = False
    footer: str = ""

    @functools.cached_property
    def signatures(self) -> list[set[str]]:
        return [{*map(match_key, headers.split())} for headers in self.needs]

    def fits(self, keys: set[str], titles: str) -> bool:
        if not any(signature <= keys for signature in self.signatures):
            return False
        return re.search(self.mentions, titles, re.IGNORECASE) is not None


@functools.cache
def layouts() -> list[AgencyLayout]:
    text = resources.files(__package__).joinpath("catalogue.toml").read_text("utf-8")
    by_name: dict[str, AgencyLayout] = {}
    for keys in tomllib.loads(text)["layout"]:
        like = keys.pop("like", None)
        by_name[keys["name"]] = replace(by_name[like], **keys) if like else AgencyLayout(**keys)
    return list(by_name.values())


@functools.lru_cache(maxsize=2 * MOST_COLUMNS)
def match_key(header: str) -> str:
    """A spreadsheet drops the zeros that open a code such as 00060."""
    return key_of(re.sub(r"(?<![^\W_])0+(?=\d)", "", header))


def spellings(header: str) -> set[str]:
    """A header's keys, with and without a unit in brackets."""
    return {match_key(header), match_key(re.split(r"[(\[]", header)[0])}


def layout_of(headers: Iterable[str], titles: str) -> AgencyLayout | None:
    keys = set().union(*map(spellings, headers))
    return next((layout for layout in layouts() if layout.fits(keys, titles)), None)


def tidy(lines: list[str]) -> Collection[str]:
    """Blank the lines above the header of a known layout and below its table. Give its headers."""
    for index, line in enumerate(lines[:HEAD_LINES]):
        if len(line) > _LONGEST_HEADER_LINE or _NUMBER_CELL.search(line):
            continue
        cells = [cell.strip('#" ') for cell in re.split(r"[,;\t|]", line)]
        if sum(map(bool, cells)) < 2:
            continue
        titles = "\n".join(title[:2000] for title in lines[:index])
        if (layout := layout_of(cells, titles)) and not _is_legend(cells):
            lines[:index] = [""] * index
            lines[index] = line.lstrip("# ")
            if layout.footer:
                _blank_footer(lines, index + 1, layout.footer)
            return {cell for cell in cells if cell}
    return ()


def _is_legend(cells: list[str]) -> bool:
    """Whether a line explains a header, in more words than a header has."""
    return any(len(cell.split()) > 8 or re.search(r"\s[:=]|[:=]\s+\w", cell) for cell in cells)


def _blank_footer(lines: list[str], first: int, pattern: str) -> None:
    for index in range(max(first, len(lines) - _FOOTER_LINES), len(lines)):
        if re.match(rf"\W*(?:{pattern})", lines[index], re.IGNORECASE):
            del lines[index:]
            return
