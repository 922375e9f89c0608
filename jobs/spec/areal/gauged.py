"""Catchments' rain from several gauges. Gauges that catchments share are read once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from gilgai import storage
from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.jobs.spec.files import Files, as_settings_error, plain_name
from gilgai.jobs.spec.job_file import Catchment
from gilgai.jobs.spec.reader_keys import ReaderKeys
from gilgai.jobs.spec.source_keys import RainGauge
from gilgai.storage.records.core.table import Floats, Notes
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.weighting import Weighted

if TYPE_CHECKING:
    from gilgai.storage.records.gauges import Network
    from gilgai.storage.records.grids.boundaries import Boundary

_WEIGHTS_ROUNDING = 0.02
_FAR_KM, _TOO_FAR_KM = 50, 500  # from the catchment to its nearest gauge
_LONELY_DEGREES = 5
_OTHER_VARIABLES = {name: "" for name in VARIABLES if name != "rain"}


class GaugedRain(NamedTuple):
    table: xr.Dataset  # for `read_record`
    notes: Notes
    weighted: list[Weighted]


class Gauges:
    def __init__(self, files: Files) -> None:
        self._files = files
        self._networks: dict[str, tuple[Network, Floats]] = {}
        self.digests: list[str] = []

    def rain_of(self, catchment: Catchment, boundary: Boundary | None) -> GaugedRain:
        gauges = catchment.rain_gauges or []
        shared = catchment.model_dump(include={"missing", "day_starts_at"})
        if (key := repr((gauges, shared))) not in self._networks:
            self._networks[key] = self._read(gauges, shared)
        network, places = self._networks[key]
        far: list[str] = []
        if any(gauge.weight is not None for gauge in gauges):
            weights = _stated_weights(gauges)
        else:
            weights, far = _thiessen_weights(gauges, places, boundary)
        with as_settings_error():
            table, notes = network.mean(weights)
        for warning in far:
            notes.warn(warning)
        none = np.array([-1])
        weighted = [
            Weighted(
                plain_name(gauge.file), weights[[n]], places[[n], 0], places[[n], 1], none, none
            )
            for n, gauge in enumerate(gauges)
        ]
        return GaugedRain(table, notes, weighted)

    def _read(self, gauges: Sequence[RainGauge], shared: dict[str, Any]) -> tuple[Network, Floats]:
        """With each gauge's longitude and latitude, which are NaN if they are not known."""
        from gilgai.storage.records.gauges import Network
        from gilgai.storage.records.screening import find_oddities

        records, places, seen = [], [], set[str]()
        for number, gauge in enumerate(gauges):
            keys = shared | gauge.model_dump(include={*ReaderKeys.model_fields}, exclude_none=True)
            keys["columns"] = _OTHER_VARIABLES | keys.get("columns", {})
            with under(str(number)), as_settings_error():
                if (entry := repr((gauge.file, keys))) in seen:
                    problem = f"{plain_name(gauge.file)} is listed twice"
                    raise SettingsError(f"{problem}; name the other gauge's file, or its column")
                seen.add(entry)
                record = storage.read_record(self._files.file(gauge.file), **keys)
                if "rain" not in record:
                    raise SettingsError('it has no rain; add columns = { rain = "HEADER" }')
            serious = [oddity.text for oddity in find_oddities(record) if oddity.is_serious]
            for kind in ("notes", "warnings"):
                record.attrs[kind] = [*record.attrs[kind], *serious]
            stated = record.attrs | gauge.model_dump(exclude_none=True)
            places.append([stated.get(name, np.nan) for name in ("longitude", "latitude")])
            records.append(record.assign_attrs(source=plain_name(gauge.file)))
            self.digests.append(record.attrs["sha256"])
        with as_settings_error():
            return Network(records), np.array(places, float)


def _stated_weights(gauges: Sequence[RainGauge]) -> Floats:
    for number, gauge in enumerate(gauges):
        if gauge.weight is None:
            remedy = "give every gauge a weight, with 0 for one that only fills gaps"
            raise SettingsError(f"{plain_name(gauge.file)} has none; {remedy}", f"{number}.weight")
    weights = np.array([gauge.weight for gauge in gauges], float)
    if abs(weights.sum() - 1) > _WEIGHTS_ROUNDING + 1e-12:
        problem = f"the weights sum to {weights.sum():g}"
        raise SettingsError(f"{problem}; give shares of the catchment that sum to 1, such as 0.4")
    return weights / weights.sum()


def _thiessen_weights(
    gauges: Sequence[RainGauge], places: Floats, boundary: Boundary | None
) -> tuple[Floats, list[str]]:
    """With any warning."""
    if boundary is None:
        raise SettingsError(
            "give each gauge a `weight`, or add a `boundary` from which to find Thiessen's weights"
        )
    from gilgai.storage.records.grids.thiessen import thiessen

    names, seen = [plain_name(gauge.file) for gauge in gauges], dict[Any, str]()
    for number, (name, place) in enumerate(zip(names, places, strict=True)):
        if np.isnan(place).any():
            problem = f"{name} does not say where it is"
            raise SettingsError(f"{problem}; add its latitude and longitude", str(number))
        if (key := tuple(place)) in seen:
            problem = f"{name} is at the same place as {seen[key]}"
            raise SettingsError(f"{problem}; correct one, or state the weights", str(number))
        seen[key] = name
    weights, distances = thiessen(boundary, *places.T)
    # A wrong sign puts a gauge far from the catchment, and from all the other gauges.
    for number in np.flatnonzero(~(distances <= _TOO_FAR_KM)).tolist():
        degrees = np.abs((np.delete(places, number, 0) - places[number] + 180) % 360 - 180)
        if not (distances.min() <= _TOO_FAR_KM and (degrees.max(axis=1) < _LONELY_DEGREES).any()):
            problem = f"{names[number]} is {distances[number]:,.0f} km from the catchment"
            remedy = "check the signs of its latitude and longitude, or state the weights"
            raise SettingsError(f"{problem}; {remedy}", str(number))
    if distances.min() > _FAR_KM:
        return weights, [f"The nearest rain gauge is {distances.min():,.0f} km from the catchment."]
    return weights, []
