"""Hydstra, whose exports the water agencies of Australia's states send."""

import csv
import io
import re
from itertools import zip_longest

from gilgai.storage.records.formats.agencies.finding import HEAD_LINES
from gilgai.storage.records.formats.text.layout import FILLER, split_line

_STATISTICS = ("mean", "total", "point", "inst", "end", "")  # of which a series is the plain one


def tidy(lines: list[str]) -> None:
    """Join its four rows of headers, which start "Time", "and" and "Date", into one."""
    rows = [i for i, line in enumerate(lines[:HEAD_LINES]) if line.strip(FILLER)][:20]
    words = [re.sub(r"^\W*(\w*).*", r"\1", lines[i][:50]).lower() for i in rows]
    start = next(
        (n for n in range(len(rows) - 4) if words[n : n + 3] == ["time", "and", "date"]), -1
    )
    if start < 0:
        return
    named, below = rows[start + 2], rows[start + 3]
    separator = max(",;\t|", key=lines[named].count)
    names, statistics = (split_line(lines[index], separator) for index in (named, below))
    if statistics[0]:  # there is no fourth row
        statistics, below = [], named
    headers, name = ["Hydstra time"], ""
    for own, statistic in list(zip_longest(names, statistics, fillvalue=""))[1:]:
        name = own or name
        if statistic.lower().startswith("qual"):
            headers.append(statistic)
        elif own or statistic:
            is_plain = statistic.lower() in _STATISTICS
            stem, bracket, unit = name.partition("(")
            headers.append(
                name if is_plain else f"{stem.strip()} {statistic} {bracket}{unit}".strip()
            )
        else:
            break
    header = io.StringIO()
    csv.writer(header, delimiter=separator, lineterminator="").writerow(headers)
    lines[: below + 1] = [""] * below + [header.getvalue() + separator]
