"""Codes that mark no true reading, by their own words or by a legend."""

import re

from gilgai.storage.records.core.table import Quality, Table
from gilgai.storage.records.core.variables import FLAG_HEADERS, VARIABLES
from gilgai.storage.records.parsing.names import columns_by_role, key_of, role_of, words_of
from gilgai.storage.records.parsing.values import whole

_INFILL = re.compile(
    r"(?<!not )(?<!non-)(?<!no )"
    r"\b(?:in-?fill|gap.?fill|filled|model+ed|simulated|synthe|reconstru)",
    re.IGNORECASE,
)
_ABSENT = re.compile(
    r"(?<!no )(?<!not )\bmissing|no (?:data|record)|not (?:yet )?available|unavailable|data lost",
    re.IGNORECASE,
)
# By the header of a column of codes, as the Bureau's Hydrologic Reference Stations have them.
_USUAL_MEANINGS = {"qcode": {"300": "modelled infill"}, "bureauqcode": {"G": "modelled infill"}}
_YES = ("1", "TRUE", "T", "Y", "YES")
_MOST_CODES = 100
# Only a number such as 888 or -77.7: in "9 = missing" or "Missing days: 12" it is no value's code.
_GAP_CODE = r"(?<![\w.-])(-?(?:7{3,}|8{3,}|9{3,}|(?:77|88|99)(?=\.[789]))(?:\.\d+)?)(?!\.?\d)"
_GAP_WORDS = r"(?:missing|no[ _-]?data|fill[ _]?value|fehlwerte?|fehlkennung)"
_LINKS = (
    r"""(?:[ \t"',;:=_(]|- |values?|data|readings?|code[ds]?|flag(?:ged)?|marked|shown|given"""
    r"|denote[ds]|indicate[ds]|means|marks|is|are|as|by|with|an?\b){1,16}"
)
_GAP_LEGENDS = (_GAP_WORDS + _LINKS + _GAP_CODE, _GAP_CODE + _LINKS + _GAP_WORDS)


def gap_codes(titles: str) -> list[float]:
    """As in "Missing value: 888" or "9999 = no data"."""
    found = (re.findall(pattern, titles, re.IGNORECASE) for pattern in _GAP_LEGENDS)
    return [float(code) for codes in found for code in codes]


def explain_codes(table: Table, titles: str) -> None:
    """Drop the codes of absent values and of infilled flow, which no model may be scored on."""
    facts = table.facts
    roles = facts.roles or columns_by_role(table)
    variables = {c: role for role, columns in roles.items() if role in VARIABLES for c in columns}
    flags = _flag_columns(table, variables)
    for column, name in variables.items():
        flag = flags.get(column)
        if column not in facts.quality and flag is None:
            continue
        quality = facts.quality.get(column) or Quality(table.columns[flags[column]], {})
        header = "" if flag is None else table.headers[flag]
        plain = {code: whole(code) for code in set(quality.codes)}
        unknown = {code.upper() for code in plain.values() if code} - {*quality.meanings}
        meanings = {code: _meaning(code, header, titles) for code in sorted(unknown)[:_MOST_CODES]}
        dropped = {
            code: text
            for code, text in meanings.items()
            if _ABSENT.search(text) or (name == "flow" and _INFILL.search(text))
        }
        has_floats = any(code.strip() != text for code, text in plain.items())
        if dropped or (has_floats and column in facts.quality):
            facts.consulted |= {i for i, own in enumerate(table.columns) if own is quality.codes}
            facts.quality[column] = Quality(
                [plain[code] for code in quality.codes],
                {**quality.meanings, **dropped},
                [*quality.dropped, *dropped],
            )


def side_notes(table: Table) -> list[str]:
    """The notes that run down a last column with no header, where a legend may be."""
    if table.headers[-1] or not any(table.headers):
        return []
    cells = table.columns[-1]
    return [cells[row] for row in range(min(len(cells), _MOST_CODES)) if cells[row]]


def _flag_columns(table: Table, variables: dict[int, str]) -> dict[int, int]:
    """By a variable's column, that of its codes: the one that names it, or else follows it."""
    flags: dict[int, int] = {}
    for column, header in enumerate(table.headers):
        words = words_of(header[:200])
        others = [w for w in words if w not in FLAG_HEADERS and not _INFILL.match(w) and w != "is"]
        if column in variables or (others == words and key_of(header) not in FLAG_HEADERS):
            continue
        named = [c for c, name in variables.items() if name == role_of(" ".join(others))]
        if key_of(header) in _USUAL_MEANINGS:
            named = [c for c, name in variables.items() if name == "flow"]
        if owners := named or sorted(c for c in variables if c < column):
            flags.setdefault(owners[-1], column)
    return flags


def _meaning(code: str, header: str, titles: str) -> str:
    if _INFILL.search(header.replace("_", " ")):  # a column of yes and no
        return "infilled" if code in _YES else ""
    if len(code) > 4:
        return code.lower().replace("_", " ")
    token = rf"(?<![\w.]){re.escape(code)}(?![\w.])"
    listed = r"""(?:[\s"',;]|\bor\b|\b\w{1,3}\b)*?"""
    patterns = (
        rf"""{token}["']? *(?:[=:]|- )[ \t"',;]*([^=:;,\t\n"]+)""",  # 255 - No data
        rf"""^[^\w\n]*{token}[ \t"',;(]+([^=:;,\t\n"]+)""",  # 255,No data
        rf"^[^\w\n]*([^:=\n]{{1,60}})[:=]{listed}{token}",  # Gap filled data: 300
    )
    lines = [line for line in titles.split("\n") if code in line.upper()]
    for pattern in patterns:
        for line in lines:
            if (match := re.search(pattern, line[:300], re.IGNORECASE)) and match[1].strip():
                return match[1].strip().lower()
    return _USUAL_MEANINGS.get(key_of(header), {}).get(code, "")
