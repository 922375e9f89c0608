"""What a store says of its inputs."""

from dataclasses import dataclass

import xarray as xr

from gilgai.ensemble.steps import DAY
from gilgai.jobs.report.panels import Table
from gilgai.jobs.report.series import date_range
from gilgai.storage.records.variables import VARIABLES


@dataclass(frozen=True)
class Input:
    name: str
    facts: dict[str, str]
    checksums: dict[str, str]
    columns: Table
    notes: list[str]


def describe_input(record: xr.Dataset) -> Input:
    about, times = record.attrs, record["time"].values
    step = about["step_seconds"]
    steps = f"days from {about['day_starts_at']}" if step == DAY else f"steps of {step / 60:g} min"
    facts = {"File": about["source"], "Period": f"{date_range(times)}, {len(times):,} {steps}"}
    if "area_km2" in about:
        facts["Area"] = f"{about['area_km2']:,.10g} km²"
    checksums = {
        "SHA-256 of the file": about["sha256"],
        "Cleaned record's checksum": about["checksum"],
    }
    rows = [
        [
            data.attrs["long_name"],
            *(str(data.attrs[key]) for key in ("column", "source_units")),
            data.attrs["units"] + " per step" * (name in VARIABLES and VARIABLES[name].adds_up),
            *(f"{data.attrs[key]:,}" for key in ("missing_count", "filled_count")),
        ]
        for name, data in record.data_vars.items()
        if "column" in data.attrs
    ]
    header = ["series", "column", "units read", "units stored", "missing", "filled"]
    return Input(
        about["catchment"], facts, checksums, Table("", header, sorted(rows)), about["notes"]
    )
