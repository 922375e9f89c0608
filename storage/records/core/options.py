"""Check the keywords of `read_record`, which come straight from a job."""

import datetime
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.variables import TIME_PARTS, VARIABLES
from gilgai.storage.records.core.wording import job_line, quoted, suggestion

_STEP = re.compile(r"(\d+\.?\d*|\.\d+)\s*(d|days?|h|hrs?|hours?|mins?|minutes?|s|secs?|seconds?)?")
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_MAY_RUN = [*(name for name, variable in VARIABLES.items() if variable.adds_up), "solar_radiation"]


@dataclass(frozen=True)
class Options:
    # Time and water may have several columns. None at all means "leave it out".
    columns: dict[str, list[str | int]]
    units: dict[str, str]
    steps: dict[str, int]  # seconds
    area_km2: float | None
    missing: list[str | float]
    fill: dict[str, list[str]]  # methods, in turn
    date_format: str | None
    day_start: int | None  # seconds after midnight
    sheet: str | None
    drop_quality: list[str] | None
    shift_days: int
    running_totals: list[str]
    accept: list[str]

    def can_spare(self, name: str) -> bool:
        """Whether a variable may be left out if its column cannot be read."""
        mentioned = {*self.columns, *self.units, *self.steps, *self.fill}
        return VARIABLES[name].is_optional and name not in mentioned


KEYS = (
    *("columns", "units", "steps", "area_km2", "missing", "fill", "date_format", "day_starts_at"),
    *("sheet", "drop_quality", "shift_days", "running_totals", "accept"),
)
BY_VARIABLE = ("columns", "units", "steps", "fill")


def check_options(**keys: object) -> Options:
    for key in keys:
        if key not in KEYS:
            raise StorageError(f"{key}: there is no such key. {suggestion(key, KEYS)}")
    date_format, sheet, shift = keys.get("date_format"), keys.get("sheet"), keys.get("shift_days")
    if shift is not None and (type(shift) is not int or abs(shift) > 366):
        raise StorageError(f"shift_days: {quoted(shift)} is not a few whole days. Give such as -1.")
    if date_format is not None and not isinstance(date_format, str):
        raise StorageError(
            f'date_format: {quoted(date_format)} is not text. Write date_format = "%d/%m/%Y".'
        )
    return Options(
        _columns(keys.get("columns")),
        _units(keys.get("units")),
        _steps(keys.get("steps")),
        _area(keys.get("area_km2")),
        _missing(keys.get("missing")),
        _fill(keys.get("fill")),
        date_format,
        _day_start(keys.get("day_starts_at")),
        None if sheet is None else str(sheet),
        _codes(keys.get("drop_quality")),
        shift or 0,
        _variables("running_totals", keys.get("running_totals"), _MAY_RUN),
        _variables("accept", keys.get("accept"), VARIABLES),
    )


def _variables(key: str, given: object, names: Collection[str]) -> list[str]:
    chosen = [] if given is None else _listed(given)
    for name in chosen:
        if not isinstance(name, str) or name not in names:
            raise StorageError(
                f"{key}: {quoted(name)} is not a variable that this can be said of. "
                f"{suggestion(name, names)}"
            )
    return chosen


def _listed(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _codes(given: object) -> list[str] | None:
    return None if given is None else [str(code) for code in _listed(given)]


def _entries(key: str, given: object, names: Collection[str], example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        line = job_line(key, rain=example)
        raise StorageError(f"{key}: {quoted(given)} is not a table. Write it like {line}.")
    for name in given:
        if name not in names:
            raise StorageError(
                f"{key}.{name}: there is no such variable. {suggestion(name, names)}"
            )
    return dict(given)


def _columns(given: object) -> dict[str, list[str | int]]:
    names = [*VARIABLES, "rain_days", "time", *TIME_PARTS]
    columns = {}
    for name, entry in _entries("columns", given, names, "P").items():
        parts = list(entry) if isinstance(entry, list | tuple) else [entry]
        is_water = name in VARIABLES and VARIABLES[name].adds_up
        if len(parts) > 1 and name != "time" and (not is_water or "" in parts):
            raise StorageError(
                f"columns.{name}: {quoted(entry)} cannot divide a row. Give one column or, for "
                "rain, evaporation or flow, a column for every part of the row's step."
            )
        if not parts or not all(isinstance(p, str) or (type(p) is int and p > 0) for p in parts):
            raise StorageError(
                f"columns.{name}: {quoted(entry)} is not a column. Give its header, or its number "
                f"counting from 1, as in {job_line('columns', **{name: 2})}."
            )
        columns[name] = [part for part in parts if part != ""]
    if "time" in columns and any(columns.get(part) for part in TIME_PARTS):
        raise StorageError(
            "columns.time: give either time, or year, month and day. For a date and an hour, "
            f"write {job_line('columns', time=['Date', 'Hour'])}."
        )
    return columns


def _units(given: object) -> dict[str, str]:
    units = _entries("units", given, VARIABLES, "mm")
    for name, unit in units.items():
        if not isinstance(unit, str) or not unit.strip():
            raise StorageError(f'units.{name}: {quoted(unit)} is not a unit. Give text, like "mm".')
    return units


def _steps(given: object) -> dict[str, int]:
    steps = {}
    for name, entry in _entries("steps", given, VARIABLES, "1 day").items():
        match = _STEP.fullmatch(str(entry).strip().lower())
        seconds = float(match[1]) * _SECONDS[(match[2] or "d")[0]] if match else 0.0
        if not 1 <= seconds < 28 * _SECONDS["d"] or abs(seconds - round(seconds)) > 1e-3:
            raise StorageError(
                f"steps.{name}: {quoted(entry)} is not a time step of whole seconds, shorter than "
                f'28 days. Write it like {job_line("steps", **{name: "1 day"})}, or "6 h" or '
                '"15 min"; a bare number is in days.'
            )
        steps[name] = round(seconds)
    return steps


def _area(given: object) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise StorageError(
            f"area_km2: {quoted(given)} is not a positive number. Write it like area_km2 = 130."
        )
    return float(given)


def _missing(given: object) -> list[str | float]:
    if given is None:
        return []
    codes = _listed(given)
    for code in codes:
        if isinstance(code, bool) or not isinstance(code, str | Real):
            raise StorageError(
                f"missing: {quoted(code)} is neither a number nor text. "
                'Write it like missing = [-1, "M"].'
            )
    return codes


def _fill(given: object) -> dict[str, list[str]]:
    entries = _entries("fill", given, VARIABLES, "zero")
    fill = {name: _listed(entry) for name, entry in entries.items()}
    for name, chosen in fill.items():
        methods = VARIABLES[name].fills
        if not methods:
            raise StorageError(
                f"fill.{name}: {name} cannot be filled, and scores skip its gaps. Remove the entry."
            )
        for method in chosen or [None]:
            if method not in methods:
                raise StorageError(
                    f"fill.{name}: {quoted(method)} is not a way to fill {name}. "
                    f"{suggestion(method, methods)}"
                )
    return fill


def _day_start(given: object) -> int | None:
    if given is None:
        return None
    text = given.isoformat() if isinstance(given, datetime.time) else str(given)
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", text.strip())
    if not clock:
        raise StorageError(
            f"day_starts_at: {quoted(given)} is not a time of day. "
            'Write it like day_starts_at = "09:00".'
        )
    return 3600 * int(clock[1]) + 60 * int(clock[2])
