"""Join the files of each climate model and pathway, and cut periods from them."""

from collections.abc import Mapping, Sequence

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.climate.series import ModelRun, Series, date_text
from gilgai.storage.records.climate.series_files import is_historical
from gilgai.storage.records.core.table import Notes
from gilgai.storage.records.core.wording import counted

_LEAST_DAYS = 25  # of a month that counts as covered
_MOST_SHORT_MONTHS = 2  # some runs end in November
_SAME_PLACE = 0.5  # degrees

Named = tuple[str, ModelRun]  # with its file's name


def joined_runs(runs: Sequence[Named]) -> list[ModelRun]:
    """One for each model and pathway, with the model's historical run before it."""
    groups: dict[str, dict[str, list[Named]]] = {}
    for name, run in runs:
        groups.setdefault(run.model, {}).setdefault(run.pathway, []).append((name, run))
    found = []
    for model, by_pathway in groups.items():
        _check_one_place([each for group in by_pathway.values() for each in group])
        past = _joined([each for p in filter(is_historical, by_pathway) for each in by_pathway[p]])
        futures = [pathway for pathway in by_pathway if not is_historical(pathway)]
        # One file may run on into the future, and keep the attributes of its first part.
        for pathway in futures or [""]:
            future = _joined(by_pathway.get(pathway, []))
            series = {
                name: _merged([each[name] for each in (future, past) if name in each])
                for name in {*past, *future}
            }
            found.append(ModelRun(model, pathway, series))
    return found


def _check_one_place(runs: Sequence[Named]) -> None:
    firsts: dict[str, tuple[str, float]] = {}
    for name, run in runs:
        for axis, degrees in run.place.items():
            other, before = firsts.setdefault(axis, (name, degrees))
            if abs((degrees - before + 180) % 360 - 180) > _SAME_PLACE:
                raise StorageError(
                    f"{other} is at {axis} {before:g}, and {name} at {degrees:g}. Take all of "
                    f"{run.model}'s series from one place."
                )


def _joined(runs: Sequence[Named]) -> dict[str, Series]:
    joined = {}
    for variable in sorted({variable for _, run in runs for variable in run.series}):
        parts = [(name, run.series[variable]) for name, run in runs if variable in run.series]
        joined[variable] = whole = _merged([part for _, part in parts])
        for name, part in parts:
            kept = whole.values[np.searchsorted(whole.dates, part.dates)]
            if (differing := part.dates[~np.isclose(kept, part.values, 1e-3, 0.01)]).size:
                other = next(first for first, each in parts if differing[0] in each.dates)
                raise StorageError(
                    f"{other} and {name} give {runs[0][1].model} different {variable} on "
                    f"{date_text(differing[0])}. Give each run its own model or pathway, as in "
                    '{ file = "a.nc", model = "A", pathway = "ssp245" }.'
                )
    return joined


def _merged(parts: Sequence[Series]) -> Series:
    """A date that several have is taken from the first."""
    dates, firsts = np.unique(np.concatenate([part.dates for part in parts]), return_index=True)
    return Series(dates, np.concatenate([part.values for part in parts])[firsts])


def within(
    series: Mapping[str, Series], years: tuple[int, int], what: str, notes: Notes
) -> dict[str, Series]:
    """The series in a period, which they must cover. `what` names the period."""
    first, count = 12 * years[0], 12 * (years[1] - years[0] + 1)
    period, found = f"the {what}, {years[0]} to {years[1]}", {}
    for variable, whole in sorted(series.items()):
        is_in = (whole.months >= first) & (whole.months < first + count)
        found[variable] = part = Series(whole.dates[is_in], whole.values[is_in])
        days = np.bincount(part.months - first, minlength=count)
        short = first + np.flatnonzero(days < (1 if part.is_monthly else _LEAST_DAYS))
        if not short.size:
            continue
        lacks = f"lacks {counted(len(short), 'month')} from {short[0] // 12}-{short[0] % 12 + 1:02}"
        if len(short) > _MOST_SHORT_MONTHS:
            span = f"{date_text(whole.dates[0])} to {date_text(whole.dates[-1])}"
            raise StorageError(
                f"its {variable} does not cover {period}: it runs from {span}, and {lacks}. Add "
                "the files of those years, or choose years that it has."
            )
        notes.warn(f"its {variable} {lacks} in {period}.")
    return found
