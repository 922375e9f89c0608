"""Summarise a record for a person to check."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.core.wording import duration
from gilgai.storage.records.screening import find_oddities

if TYPE_CHECKING:
    import xarray as xr

_YEAR = 365.25 * 86400  # seconds


@dataclass(frozen=True)
class VariableSummary:
    name: str
    column: str
    source_units: str
    units: str
    step: str  # its own, which may be longer than the record's
    step_seconds: int
    missing_count: int  # of its own steps, before filling
    filled_count: int
    annual_mean: float | None  # with gaps left out; None if there are no values
    annual_units: str  # "mm/year" or "ML/year"; any other unit for a plain mean
    maximum: float | None  # of one of its own steps, in `units`


@dataclass(frozen=True)
class RecordSummary:
    source: str
    start: str
    end: str  # the start of the last step
    steps: int
    step: str  # such as "1 day" or "15 minutes"
    step_seconds: int
    day_starts_at: str
    variables: list[VariableSummary]
    notes: list[str]
    warnings: list[str]
    oddities: list[str]


def describe_record(record: "xr.Dataset") -> RecordSummary:
    """Give the period, step, means and notes of a record from `read_record`."""
    step = record.attrs["step_seconds"]
    whole_days = step % 86400 == 0 and record.attrs["day_starts_at"] == "00:00"
    ends = record["time"].values[[0, -1]].astype("datetime64[D]" if whole_days else "datetime64[m]")
    start, end = (str(time).replace("T", " ") for time in ends)
    return RecordSummary(
        source=record.attrs["source"],
        start=start,
        end=end,
        steps=record.sizes["time"],
        step=duration(step),
        step_seconds=step,
        day_starts_at=record.attrs["day_starts_at"],
        variables=[_describe(name, record[name], step) for name in VARIABLES if name in record],
        notes=list(record.attrs["notes"]),
        warnings=list(record.attrs["warnings"]),
        oddities=[oddity.text for oddity in find_oddities(record)],
    )


def _describe(name: str, variable: "xr.DataArray", record_step: int) -> VariableSummary:
    known = variable.values[~np.isnan(variable.values)]
    units = variable.attrs["units"]
    step = variable.attrs.get("step_seconds", record_step)
    if VARIABLES[name].adds_up:
        known = known * (step // record_step)  # undo the spreading
    adds_up = units in ("mm", "ML") and VARIABLES[name].adds_up
    steps_per_year = _YEAR / step if adds_up else 1.0
    return VariableSummary(
        name=name,
        column=variable.attrs["column"],
        source_units=variable.attrs["source_units"],
        units=units,
        step=duration(step),
        step_seconds=step,
        missing_count=variable.attrs["missing_count"],
        filled_count=variable.attrs["filled_count"],
        annual_mean=float(known.mean() * steps_per_year) if known.size else None,
        annual_units=f"{units}/year" if adds_up else units,
        maximum=float(known.max()) if known.size else None,
    )
