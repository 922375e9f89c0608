"""Read a record from its files."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from gilgai.storage.errors import IdleKeyError, StorageError, absent_column
from gilgai.storage.records.checks.defence import defend
from gilgai.storage.records.cleaning.axis import clock_text
from gilgai.storage.records.cleaning.building import build_record
from gilgai.storage.records.cleaning.joining import join_records
from gilgai.storage.records.copies import as_copied
from gilgai.storage.records.core.conventions import conventions_of
from gilgai.storage.records.core.limits import MOST_FILES
from gilgai.storage.records.core.options import BY_VARIABLE, Options, check_options
from gilgai.storage.records.core.table import Facts, Notes
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.core.wording import job_line, quoted
from gilgai.storage.records.formats.opening import open_table
from gilgai.storage.records.parsing.headers import has_columns, is_known_header
from gilgai.storage.records.parsing.stamps import DAY

# The keys that suit only some files, and what is wrong with the others.
_IDLE = {
    "sheet": "only a workbook has sheets",
    "date_format": "the dates are not in one column of text",
    "drop_quality": "no column that is read has quality codes in a layout that gilgai knows",
    "running_totals": "no such variable is left to be read as a running total",
    "accept": "nothing that it names would be refused",
}


def read_record(
    path: Any,
    *,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    units: Mapping[str, str] | None = None,
    steps: Mapping[str, str | float] | None = None,
    area_km2: float | None = None,
    missing: Sequence[str | float] | str | float | None = None,
    fill: Mapping[str, str | Sequence[str]] | None = None,
    date_format: str | None = None,
    day_starts_at: str | None = None,
    sheet: str | None = None,
    drop_quality: Sequence[str | int] | None = None,
    shift_days: int | None = None,
    running_totals: Sequence[str] | None = None,
    accept: Sequence[str] | None = None,
) -> xr.Dataset:
    """Read rain, evaporation, flow and other weather from a file, or from several.

    Parameters
    ----------
    path
        A file, whose format is told from its content; or a pandas or xarray object; or a list of
        these to join. An entry of the list may be a mapping of `file` and keywords of its own.
    columns
        For each variable, its header or its column number from 1; "" leaves it out. `time` may be
        a list of columns, or be given as `year`, `month`, `day`, `hour` and `minute`. `rain_days`
        holds the days that each rain reading covers. Plain headers need no entry. A list of
        columns for rain, evaporation or flow divides each row's step into equal parts.
    units
        For each variable, its unit, where the file states none.
    steps
        For each variable with one value to several rows, its own step, such as "1 day" or "6 h".
        A bare number is in days.
    area_km2
        The catchment's area, which turns flow from a volume into mm.
    missing
        Numbers or text that mark a gap, besides the usual ones.
    fill
        For each variable but flow, how to fill gaps: "zero", "monthly_mean", "spread" (rain only)
        or "interpolate" (not rain). A list is applied in turn.
    date_format
        Such as "%d/%m/%Y", where the dates do not speak for themselves.
    day_starts_at
        The time at which the record's days start, such as "09:00".
    sheet
        The sheet of a workbook, if several hold records.
    drop_quality
        The quality codes whose values become gaps. By default, those that mark no true reading.
    shift_days
        Days to add to every date.
    running_totals
        The variables whose readings add up from row to row, such as a logger's rain. Their
        increases are taken, however often they start again.
    accept
        The variables to keep as they are, though their values seem impossible.

    Returns
    -------
    xarray.Dataset
        Variables on a regular `time` axis that labels each step's start, with NaN in gaps. Water
        is in mm per step, except that flow is in "ML" per step if it is a volume with no area, and
        in "unknown" if it has no unit. The `notes` attribute lists all that was assumed.
        The axis has the finest step. Each variable's `step_seconds` is its own, and a coarser one
        is spread evenly (a mean, such as a temperature, is repeated). The attributes `area_km2`,
        `latitude`, `longitude` and `elevation` are there if a file states them, as is the wind's
        `height` in m. `dating` says whether a day has the date of its "start" or of its "end", or
        is "unknown". Hours that are known to be in UTC have a `solar_noon`.

    Raises
    ------
    StorageError
        If the file or a keyword is wrong or ambiguous, or the values cannot be true.
    """
    keys = {
        "columns": columns,
        "units": units,
        "steps": steps,
        "area_km2": area_km2,
        "missing": missing,
        "fill": fill,
        "date_format": date_format,
        "day_starts_at": day_starts_at,
        "sheet": sheet,
        "drop_quality": drop_quality,
        "shift_days": shift_days,
        "running_totals": running_totals,
        "accept": accept,
    }
    entries = list(path) if isinstance(path, list | tuple) else [path]
    if not 0 < len(entries) <= MOST_FILES:
        raise StorageError(f"file: {len(entries)} are listed. Give from 1 to {MOST_FILES}.")
    parts = [_Part(entry, keys) for entry in entries]
    names = ", ".join(part.name for part in parts)
    with _naming(names):
        shared = check_options(**keys)
        if len(parts) > 1:
            _share_columns(parts, shared)
    place = _stated_place([part.table.facts for part in parts])
    areas = [shared.area_km2, *(part.options.area_km2 for part in parts)]
    area = next(filter(None, areas), None)
    records = [part.record(area or place.get("area_km2"), len(parts) == 1) for part in parts]
    with _naming(names):
        record = records[0] if len(parts) == 1 else join_records(records, shared.fill)
        for key in BY_VARIABLE:
            for name, entry in getattr(shared, key).items():
                if entry and name in VARIABLES and name not in record:
                    problem = f"{key}.{name}: no file has such a column"
                    raise absent_column(name, f"{problem}. Correct or remove the entry.")
        for name in shared.running_totals:
            if name not in record:
                raise StorageError(f"running_totals: no column was read as {name}. Remove it.")
    accepted = defend(record, area or place.get("area_km2"))
    if accepted:
        record.attrs["accept"] = " ".join(sorted(accepted))
    if solar_noon := _solar_noon([part.table.facts for part in parts], place):
        record.attrs["solar_noon"] = solar_noon
    for part in parts:
        if accepted.intersection(part.options.accept):
            part.notes.used_keys.add("accept")
        _refuse_idle_keys(part.file_keys, [part])
    _refuse_idle_keys(keys, parts)
    if area and not 0.98 < area / place.get("area_km2", area) < 1.02:
        warning = f"The file gives an area of {place['area_km2']:g} km², but {area:g} was used."
        for key in ("notes", "warnings"):
            record.attrs[key] = [*record.attrs[key], warning]
    record.attrs.update(
        place | ({"area_km2": area} if area else {}),
        source=", ".join(Path(part.name).name for part in parts),
        sha256=" ".join(part.digest for part in parts),
    )
    return record


def _stated_place(files: list[Facts]) -> dict[str, float]:
    """A flow gauge knows its area best, and a weather file where its weather applies."""
    gauges_last = sorted(files, key=lambda facts: "flow" in facts.roles)
    place = {key: value for facts in gauges_last[::-1] for key, value in facts.place.items()}
    return place | {
        k: v for facts in gauges_last for k, v in facts.place.items() if k == "area_km2"
    }


def _solar_noon(files: list[Facts], place: Mapping[str, float]) -> str:
    """When the sun is highest by the record's clock, where that is known not to be local time."""
    for facts in map(conventions_of, files):
        if facts.copied and facts.copied.solar_noon is not None:
            return clock_text(facts.copied.solar_noon)
        if facts.is_in_utc and "longitude" in place:
            return clock_text(60 * round(720 - 4 * place["longitude"]) % DAY)
    return ""


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except StorageError as error:
        raise type(error)(f"{name}: {error}") from None


def _name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    is_dataset = isinstance(source, xr.Dataset | xr.DataArray)
    return str(source.encoding.get("source", "the data")) if is_dataset else "the data"


class _Part:
    """One file, with the keys that apply to it."""

    def __init__(self, entry: Any, shared: dict[str, Any]) -> None:
        self.file_keys = dict(entry) if isinstance(entry, dict) else {"file": entry}
        source = self.file_keys.pop("file", None)
        self.name = _name_of(source)
        self.notes = Notes()
        with _naming(self.name):
            self.file_options, given = check_options(**self.file_keys), check_options(**shared)
            self.options = check_options(**shared | self.file_keys)
            merged = {
                key: getattr(given, key) | getattr(self.file_options, key) for key in BY_VARIABLE
            }
            self.options = replace(self.options, **merged)
            is_known = partial(is_known_header, self.options)
            table, self.digest = open_table(source, self.options.sheet, is_known, self.notes)
            self.table = as_copied(table)
            if copied := conventions_of(self.table.facts).copied:
                self.options = replace(self.options, accept=self.options.accept + copied.accepted)

    def record(self, area_km2: float | None, is_alone: bool) -> xr.Dataset:
        options = replace(self.options, area_km2=area_km2)
        with _naming(self.name):
            record = build_record(self.table, self.name, options, self.notes, is_alone)
            for key in ("units", "steps", "fill"):
                for name in getattr(self.file_options, key):
                    if name not in record:
                        problem = f"{key}.{name}: no column was read as {name}"
                        raise StorageError(f"{problem}. Remove this.")
        record.attrs["source"] = Path(self.name).name
        return record


def _refuse_idle_keys(keys: Mapping[str, Any], parts: list[_Part]) -> None:
    """A key that several files share need only suit one of them."""
    for key, reason in _IDLE.items():
        if keys.get(key) is not None and not any(key in part.notes.used_keys for part in parts):
            names = ", ".join(part.name for part in parts)
            raise IdleKeyError(f"{names}: {key}: this has no effect, as {reason}. Remove it.", key)


def _share_columns(parts: list[_Part], shared: Options) -> None:
    """An entry that the files share is for those that have its header. The rest leave it out."""
    for name, wanted in shared.columns.items():
        if not wanted:
            continue
        if not all(isinstance(header, str) for header in wanted):
            raise StorageError(
                f"columns.{name}: a number could mean any of the files. List the file with keys of "
                f'its own, as in {{ file = "a.csv", {job_line("columns", **{name: wanted[0]})} }}.'
            )
        lacking = [part for part in parts if not has_columns(part.table, name, wanted)]
        if len(lacking) == len(parts):
            problem = f"columns.{name}: no file has a column {quoted(wanted[0])}. Correct it."
            raise absent_column(name, problem)
        for part in lacking:
            if name not in part.file_options.columns:
                del part.options.columns[name]
                if name in VARIABLES:
                    part.options.columns[name] = []
