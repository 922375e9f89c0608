"""The records that a hindcast runs on, each with the tables that a job needs for it."""

import os
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from gilgai import storage
from tests.support.published import IN_MM, OUTSIDE, megalitres

LEAF = Path(__file__).resolve().parents[2] / "examples" / "leaf.csv"
NOMINAL_AREA_KM2 = 1000.0  # every figure is a ratio of depths, which no area changes
MAIN, CHECK = "rivers", "checks on tuning"

_GR4J = {"name": "gr4j"}
_SNOWY = {"name": "gr4j", "weather": {"snow": "degree_day"}}
# By file: the river, its catchment's keys and its model.
_CHECKS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "CAMELS-AUS_410730.csv": ("Cotter", megalitres(130), _GR4J),
    "picnic_data.csv": ("Picnic", megalitres(228), _GR4J),
    "BassRiver.dat": ("Bass", {}, _GR4J),
    "CAMELS_GB_hydromet_timeseries_12007.csv": ("Dee", {}, _SNOWY),
    "01031500_05_model_output.txt": ("Piscataquis", {}, _SNOWY),
    "leaf.csv": ("Leaf", IN_MM, _GR4J),
}


@dataclass(frozen=True)
class River:
    """`catchment` and `model` are a job's tables. `group` says what it is summarised with."""

    name: str
    catchment: dict[str, Any]
    model: dict[str, Any]
    group: str = MAIN

    @property
    def area_km2(self) -> float:
        return self.catchment["area_km2"]

    def record(self) -> xr.Dataset:
        """Rain, `pet` and flow, in mm a day."""
        keys = dict(self.catchment)
        return storage.read_record(keys.pop("file"), **keys)

    def job(self, **studies: dict[str, Any]) -> dict[str, Any]:
        catchments = {"river": self.catchment}
        seed = zlib.crc32(self.name.encode()) // 2  # or all rivers would share their chance errors
        return {"seed": seed, "catchments": catchments, "model": self.model, "studies": studies}


def river_from(file: Path) -> River:
    """Raises ValueError if the file is not a daily record of rain, evaporation and flow."""
    name, keys, model = _CHECKS.get(file.name, (file.stem, {}, _GR4J))
    record = storage.read_record(file, **keys)
    if missing := [variable for variable in ("rain", "pet", "flow") if variable not in record]:
        raise ValueError(f"it has no {' or '.join(missing)}")
    if not (record["flow"] > 0).any():
        raise ValueError("its gauge never shows any flow")
    if record.attrs["step_seconds"] != 86400:
        raise ValueError("it is not daily")
    area = record.attrs.get("area_km2", NOMINAL_AREA_KM2)
    if record["flow"].attrs["units"] != "mm":
        raise ValueError("its flow is not in mm, and it gives no unit and area to convert it by")
    catchment = {"file": str(file.resolve()), "area_km2": area, **keys}
    return River(name, catchment, model, CHECK if file.name in _CHECKS else MAIN)


def _files() -> list[Path]:
    if chosen := os.environ.get("RECORDS"):
        if not Path(chosen).is_dir():
            sys.exit(f"RECORDS: {chosen} is not a folder")
        return sorted(Path(chosen).glob("[!.]*"))
    return [*sorted((OUTSIDE / "data" / "catchments").glob("*")), LEAF]


def find_rivers() -> tuple[list[River], dict[str, str]]:
    """The rivers in $RECORDS, and why each other file is left out. $RIVERS picks some by name."""
    rivers, left_out = [], {}
    for file in _files():
        try:
            rivers.append(river_from(file))
        except ValueError as error:
            left_out[file.name] = str(error).removeprefix(f"{file}: ")
    if chosen := os.environ.get("RIVERS"):
        names = chosen.split(",")
        if unknown := set(names) - {river.name for river in rivers}:
            known = ", ".join(river.name for river in rivers)
            sys.exit(f"RIVERS: there is no {', '.join(sorted(unknown))}; choose from {known}")
        rivers, left_out = [river for river in rivers if river.name in names], {}
    return sorted(rivers, key=lambda river: river.group != MAIN), left_out
