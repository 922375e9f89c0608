"""Count a variable's quality codes, and drop the rows whose codes mark no true reading."""

from collections import Counter

import numpy as np

from gilgai.storage.records.core.table import Integers, Notes, Table
from gilgai.storage.records.core.wording import counted, listed, quoted


def dropped_rows(
    table: Table, columns: list[int], name: str, asked: list[str] | None, notes: Notes
) -> Integers:
    if len(columns) > 1 or not (quality := table.facts.quality.get(columns[0])):
        return np.zeros(0, np.int64)
    notes.used_keys.add("drop_quality")
    codes = [code.strip().upper() for code in quality.codes]
    counts = Counter(filter(None, codes))

    def words(code: str) -> str:
        if code in quality.meanings:
            return f"{quoted(code)} ({quality.meanings[code]})"
        return quoted(code)

    if counts:
        tally = [f"{words(code)} {count:,}" for code, count in counts.most_common()]
        notes.add(f"{name} has the quality codes {listed(tally, 8)}.")
    unwanted = {code.upper() for code in (quality.dropped if asked is None else asked)}
    if not (found := [code for code in counts if code in unwanted]):
        return np.zeros(0, np.int64)
    rows = np.flatnonzero(np.isin(codes, found))
    keep = " Add drop_quality = [] to keep them." if asked is None else ""
    notes.warn(
        f"{name} was taken as missing in {counted(len(rows), 'row')} marked "
        f"{' or '.join(map(words, found))}.{keep}"
    )
    return rows
