"""Catchments' records, on their way from files to the store and from there to studies."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gilgai import storage
from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.record import Record, Timeline
from gilgai.jobs.job_file import Catchment
from gilgai.storage.errors import StorageError

if TYPE_CHECKING:
    import xarray


def read_catchment(name: str, catchment: Catchment, folder: Path) -> xarray.Dataset:
    """The cleaned record, with all that is needed to use it in its attributes."""
    options = catchment.model_dump(exclude={"file"})
    path = folder / catchment.file.expanduser()
    try:
        record = storage.read_record(path, **options)
    except StorageError as error:
        raise SettingsError(str(error)) from None
    flow_units = record["flow"].attrs["units"] if "flow" in record else "mm"
    if flow_units == "unknown":
        raise SettingsError(
            f"{path} gives no unit for flow (column {record['flow'].attrs['column']}); add "
            'units = { flow = "mm" }, or "m3/s", "ML/d" or "ft3/s" as the case may be'
        )
    meaning = {"catchment": name, "flow_units": flow_units}
    if catchment.area_km2 is not None:
        meaning["area_km2"] = catchment.area_km2
    # It is the numbers that count: saving the file in another form changes no study.
    digest = hashlib.sha256(repr(sorted(meaning.items())).encode())
    for key in sorted(map(str, record.variables)):
        values = record[key].values.astype("<f8") + 0.0
        digest.update(key.encode() + np.where(np.isnan(values), np.nan, values).tobytes())
    return record.assign_attrs(meaning, checksum=digest.hexdigest())


def to_record(attributes: Mapping[str, Any], arrays: Mapping[Any, Any]) -> Record:
    times = np.asarray(arrays["time"]).astype("datetime64[s]")
    return Record(
        attributes["catchment"],
        Timeline(times[0], attributes["step_seconds"], len(times)),
        {name: np.asarray(values) for name, values in arrays.items() if name != "time"},
        attributes.get("area_km2"),
        attributes["flow_units"],
    )
