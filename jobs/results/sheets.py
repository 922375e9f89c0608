"""The sheets of a workbook, and the list of its contents."""

from collections.abc import Iterable, Sequence

import xarray as xr

from gilgai.ensemble.core.answer import few_of
from gilgai.ensemble.studies.summaries import band_axes, is_internal
from gilgai.jobs.results.answers import OpenedStudy
from gilgai.storage.exports.excel import Line, SheetNames, TableSheet, TextSheet, excess
from gilgai.storage.exports.export import with_coverage
from gilgai.storage.exports.rows import Rows
from gilgai.storage.exports.shaping import by_shape, wide

_STUDY_LETTERS = 12  # in the name of a table's sheet, which leaves room for its variable's
_HEADER = ("sheet", "study", "a row for each", "rows", "holds")
_LEFT_OUT = "(left out)"


class Sheets:
    """They are gathered before any is written. `first` is the name of one that will lead them."""

    def __init__(self, first: str) -> None:
        self.sheets: list[TableSheet | TextSheet] = []
        self.warnings: list[str] = []
        self._names, self._contents = SheetNames(), [Line(_HEADER, is_heading=True)]
        self._first = self._names.new(first)

    def contents(self) -> TextSheet:
        notes = {"columns": "the units and meaning of every column", "about": "the job and recipes"}
        last = [Line([name, "", "", "", holds], links_to=name) for name, holds in notes.items()]
        return TextSheet(self._first, [*self._contents, *last])

    def leave_out(self, study: str, what: str, reason: str) -> None:
        self._contents.append(Line([_LEFT_OUT, study, "", "", f"{what}: {reason}"]))
        self.warnings.append(f"the workbook lacks {what}: {reason}")

    def add_table(self, name: str, table: xr.Dataset, study: str, holds: str, remedy: str) -> None:
        rows = Rows(table)
        if problem := excess(rows):
            self.leave_out(study, holds, f"{problem}; export it with {remedy} as .parquet or .csv")
            return
        name = self._names.new(name)
        self.sheets.append(TableSheet(name, rows))
        cells: list[str | int] = [name, study, ", ".join(rows.dims), rows.count, holds]
        self._contents.append(Line(cells, links_to=name))

    def add_answer(self, name: str, study: OpenedStudy) -> None:
        name, kind = self._names.new(name), study.results.attrs["kind"]
        self.sheets.append(TextSheet(name, _answer_lines(study)))
        holds = f"the answer of this {kind} study, and its {len(study.warnings):,} warning(s)"
        self._contents.append(Line([name, study.name, "", "", holds], links_to=name))

    def add_variables(self, study: OpenedStudy, names: Iterable[str]) -> None:
        """A sheet for each shape among them."""
        results, bands, shown = study.results, band_axes(study.results), []
        for name in names:
            if is_internal(results[name]):
                reason = f"{name}: a fitted model as JSON, which only gilgai reads"
                self._contents.append(Line([_LEFT_OUT, study.name, "", "", reason]))
            else:
                shown.append(name)
        for group in by_shape(results, shown, bands):
            title = f"{study.name[:_STUDY_LETTERS]} {group[0]}"
            remedy = f"--study {study.name} --variable {group[0]}"
            table = wide(results[with_coverage(results, group)], bands)
            self.add_table(title, table, study.name, few_of(group, most=100), remedy)


def _answer_lines(study: OpenedStudy) -> Sequence[Line]:
    """As the run printed it, but with every row."""
    lines, answer = [], study.answer
    for table in [answer, *answer.others] if answer else []:
        lines += [Line([f"{study.name}: {table.title}"], is_heading=True)]
        lines += [Line(table.header, is_heading=True), *map(Line, table.rows)]
        lines += [Line([f"note: {note}"]) for note in table.notes if table is not answer]
        lines.append(Line())
    if answer is None:
        lines.append(Line([f"{study.name}: no answer"], is_heading=True))
    else:
        lines += [Line([f"note: {note}"]) for note in answer.notes]
    return lines + [Line([f"warning: {warning}"]) for warning in study.warnings]
