"""What a store says of its inputs."""

from dataclasses import dataclass

import xarray as xr

from gilgai.ensemble.timeseries.steps import DAY
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.report.panels.base import Table, counted
from gilgai.jobs.report.panels.series import date_range
from gilgai.jobs.spec.attachments import input_name
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.store.store import Store

_MOST_FILES = 12  # of one record


@dataclass(frozen=True)
class Input:
    name: str
    facts: dict[str, str]
    files: list[tuple[str, str]]  # each name, and its SHA-256 if it has one
    checksum: str
    columns: Table
    notes: list[str]


def attached_inputs(store: Store) -> list[str]:
    """The names in the store of the files that studies name."""
    recipes = {name: Recipe.from_json(about["recipe"]) for name, about in store.studies().items()}
    return [input_name(name, key) for name in recipes for key in recipes[name].attached or ()]


def _files(source: str, sha256: str) -> list[tuple[str, str]]:
    names, digests = source.split(", "), sha256.split()
    if len(names) == len(digests):
        return list(zip(names, digests, strict=True))
    # A name with a comma in it, or a source that is no file, leaves them unpaired.
    return [(source, "".join(digests[:1])), *(("", digest) for digest in digests[1:])]


def _facts(record: xr.Dataset) -> dict[str, str]:
    about, times = record.attrs, record["time"].values
    step = about.get("step_seconds", DAY)
    steps = "days" if step == DAY else f"steps of {step / 60:g} min"
    if step == DAY and "day_starts_at" in about:
        steps += f" from {about['day_starts_at']}"
    facts = {"Period": f"{date_range(times)}, {len(times):,} {steps}"}
    if "area_km2" in about:
        facts["Area"] = f"{about['area_km2']:,.10g} km²"
    if "replicate" in record.sizes:
        count, series = counted(record.sizes["replicate"], "replicate"), sorted(map(str, record))
        facts["Holds"] = f"{count} of {', '.join(series)}"
    return facts


def describe_input(record: xr.Dataset) -> Input:
    about = record.attrs
    rows = []
    for name, data in record.data_vars.items():
        if "column" in data.attrs:
            is_total = name in VARIABLES and VARIABLES[name].adds_up
            units = f"{data.units} per step" if is_total else data.units
            counts = f"{data.missing_count:,}", f"{data.filled_count:,}"
            rows.append([data.long_name, str(data.column), str(data.source_units), units, *counts])
    header = ["series", "column", "units read", "units stored", "missing", "filled"]
    files, notes = _files(about["source"], about["sha256"]), list(about["notes"])
    if len(files) > _MOST_FILES:
        notes.append(f"Of its {len(files):,} files, {_MOST_FILES} are listed; the store has all.")
    columns = Table("", header, sorted(rows))
    return Input(
        about["catchment"], _facts(record), files[:_MOST_FILES], about["checksum"], columns, notes
    )
