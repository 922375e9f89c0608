"""Fitting a starter to a user's record, so that it runs as it is."""

import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gilgai.ensemble.generators.history import LEAST_YEARS
from gilgai.ensemble.running.snow_check import SNOWY_SHARE, freezing_share, temperature_columns
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR
from gilgai.jobs.cli.inspecting import catchment_keys, read_files
from gilgai.jobs.cli.starters import gaps, own_part
from gilgai.jobs.cli.starters.editing import Draft, toml_key, toml_value
from gilgai.jobs.errors import JobError
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.spec.job_file import is_catchment_name
from gilgai.storage.records.screening import find_oddities

_OPENING = "# Check with `gilgai check JOB`, then `gilgai run JOB --out results.zarr`.\nseed = 1"
_NEED_FLOW = ("calibrate", "sweep", "sensitivity", "uncertainty", "diagnose", "land_use")
_LONGEST_NAME = 40
_PAN_FACTOR, _USUAL_RUNOFF = 0.75, 0.25
# What no record can settle, so that the starter's own numbers stand.
_ONLY_EXAMPLES = {
    "simulate": "the model's parameters",
    "design_rules": "cover, soil, topsoil_depth and surface_slope",
    "land_use": "the scenario's changes",
}


def fitted_job(
    kind: str,
    files: Sequence[Path],
    lines: Sequence[str],
    area: float | None,
    flow_unit: str | None,
) -> str:
    """Says on standard error what it had to assume."""
    if kind == "regionalise":
        raise JobError("regionalise needs a table of catchments; leave out --from, and name it")
    keys = catchment_keys(lines)
    if area is not None:
        keys["area_km2"] = area
    if flow_unit:
        keys["units"] = {**keys.get("units", {}), "flow": flow_unit}
    entries, record = read_files(files, keys)
    keys.pop("file", None)
    fitting = _Fitting(kind, entries, keys, record)
    text = fitting.text()
    try:
        plan_job(tomllib.loads(text))
    except JobError as error:
        raise JobError(
            f"no {kind} job suits that record: {str(error).removeprefix('job: ')}"
        ) from None
    for warning in fitting.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return text


class _Fitting:
    def __init__(
        self, kind: str, files: list[dict[str, Any]], keys: dict[str, Any], record: xr.Dataset
    ) -> None:
        self._kind, self._keys, self._record = kind, keys, record
        self._is_dam = kind in ("yield", "floods")
        self._weather: dict[str, Any] = {}
        self.warnings = [oddity.text for oddity in find_oddities(record) if oddity.is_serious]
        name = Path(files[0]["file"]).stem[:_LONGEST_NAME].strip()
        self._catchment = f"catchments.{toml_key(name if is_catchment_name(name) else 'mine')}"
        part = own_part(kind)
        self._job = Draft(f"{_OPENING}\n\n[{self._catchment}]\n\n{part[part.index('[') :]}")
        tables = [own | {"file": own["file"].expanduser().resolve().as_posix()} for own in files]
        names = [own if len(own) > 1 else own["file"] for own in tables]
        self._put(
            "file",
            names if len(names) > 1 else names[0],
            "`gilgai inspect JOB` shows how it is read",
        )
        for key, value in keys.items():
            self._put(key, value)

    def _put(self, key: str, value: Any, comment: str = "") -> None:
        self._job.put(self._catchment, key, value, comment)

    def _has(self, name: str) -> bool:
        return name in self._record and bool(self._record[name].notnull().any())

    @property
    def _steps_a_year(self) -> float:
        return float(DAYS_PER_YEAR * DAY / self._record.attrs["step_seconds"])

    def _stated(self, key: str) -> Any:
        return self._keys.get(key, self._record.attrs.get(key))

    def _lacks(self, what: str, remedy: str = "add another --from with that") -> JobError:
        return JobError(
            f"{self._record.attrs['source']}: a {self._kind} study needs {what}; {remedy}"
        )

    def text(self) -> str:
        self._settle_flow()
        if not self._has("rain"):
            if not (self._is_dam and self._has("flow")):
                raise self._lacks("rain")
            needed = ["flow"] * (self._kind == "yield")
            self._use_inflow("observed")
            self.warnings.append("with no rain, the job has only the recorded flow")
        else:
            needed = [] if self._kind == "rainfall" else self._settle_weather()
        days = self._settle_gaps(needed)
        for study in self._job.studies:
            self._job.remove(study, "validation_period")
        if self._job.has("model") and days < 365:
            self._warm_up(days)
        if self._is_dam:
            self._size_dam(days)
        if examples := _ONLY_EXAMPLES.get(self._kind):
            self.warnings.append(f"{examples} are only examples; put your own in the job")
        return str(self._job)

    def _warm_up(self, days: int) -> None:
        for study in self._job.studies:
            self._job.put(study, "warm_up_days", days // 4, "a spin-up needs a year of weather")
        self.warnings.append(
            "under a year is too little to spin the stores up, so the results depend on how they "
            "start; give the model a `start`, or a longer record"
        )

    def _settle_weather(self) -> list[str]:
        """Gives the variables that the model reads."""
        needed = ["rain", *self._settle_evaporation(), *self._settle_snow()]
        if self._weather:
            self._job.put("model", "weather", self._weather, "see `gilgai models weather`")
        return list(dict.fromkeys(needed))

    def _temperatures(self) -> list[str]:
        return temperature_columns([str(name) for name in self._record if self._has(str(name))])

    def _settle_snow(self) -> list[str]:
        """Gives the variables that it needs."""
        names = ["rain", *self._temperatures()]
        share = freezing_share({name: self._record[name].values for name in names})
        if share < SNOWY_SHARE:
            return []
        self._weather["snow"] = "degree_day"
        self.warnings.append(
            f"{share:.0%} of the precipitation falls below freezing, so the job has degree-day snow"
        )
        return self._temperatures()

    def _settle_flow(self) -> None:
        units = self._record["flow"].attrs["units"] if "flow" in self._record else "mm"
        if units == "unknown":
            raise JobError(
                f"{self._record.attrs['source']} gives no unit for flow; add "
                "--flow-unit mm, or m3/s, "
                "ML/d or ft3/s as the case may be, and --area-km2"
            )
        if units == "ML" and self._has("rain") and self._kind != "rainfall":
            raise self._lacks("the catchment's area, to compare flow with rain", "add --area-km2")
        if not self._has("flow"):
            if self._kind in _NEED_FLOW:
                raise self._lacks("observed flow")
            if self._is_dam:
                self._drop_fit()
                self.warnings.append("with no flow to fit, the model's parameters are only typical")
        if self._is_dam and units == "mm" and self._stated("area_km2") is None:
            self._keys["area_km2"] = 1
            self._put("area_km2", 1, "NOT KNOWN: correct it, and any volumes below")
            self.warnings.append("the area is not known, so the job is for 1 km²; give --area-km2")
        if self._kind == "design_rules" and self._stated("latitude") is None:
            raise self._lacks("the latitude", "add --with 'latitude = -35.1'")

    def _drop_fit(self) -> None:
        self._job.remove("studies.fit")
        self._job.remove(self._job.studies[-1], "parameters_from")

    def _use_inflow(self, source: str) -> None:
        dam = self._job.studies[-1]
        self._job.remove("studies.rain")
        self._job.remove(dam, "replicates", "years", "generator_sets")
        self._job.put(dam, "inflow", source, f"to generate it needs {LEAST_YEARS} years of rain")
        if source == "observed":
            self._drop_fit()
            self._job.remove("model")
            self._job.remove(dam, "scenarios.dry")

    def _settle_evaporation(self) -> list[str]:
        """Gives the variables that it comes from."""
        doubted = any(
            d.is_serious and d.text.startswith("pet") for d in find_oddities(self._record)
        )
        warmth = self._temperatures()
        can_estimate = warmth and self._stated("latitude") is not None
        if self._has("pet") and not doubted:
            return ["pet"]
        if doubted and not can_estimate:
            remedy = "add --with 'latitude = -35.1' to take it from temperature"
            if not warmth:
                remedy = "correct its unit, or drop it with --with 'columns = { pet = \"\" }'"
            annual = float(self._record["pet"].mean()) * self._steps_a_year
            raise self._lacks(f"plausible evaporation, not {annual:,.0f} mm a year", remedy)
        if self._kind == "design_rules":
            if not self._has("pan"):
                raise self._lacks("pan or potential evaporation")
            return []
        if self._has("pan") and not doubted:
            self._put(
                "columns",
                {**self._keys.get("columns", {}), "pet": self._record["pan"].attrs["column"]},
            )
            self.warnings.append(f"the job takes pet as {_PAN_FACTOR} of pan evaporation")
            self._record["pet"] = self._record["pan"]
            self._weather["evaporation_multiplier"] = _PAN_FACTOR
            return ["pet"]
        if can_estimate:
            self.warnings.append("the job finds evaporation from temperature, by Oudin's formula")
            if doubted:
                self._put("columns", {**self._keys.get("columns", {}), "pet": ""}, "implausible")
            self._weather["evaporation"] = "oudin"
            return warmth
        if self._kind == "land_use":
            raise self._lacks("evaporation, or temperature and latitude")
        self._job.remove("model", "parameters")
        self._job.put("model", "name", "api", "the one model that needs no evaporation")
        self.warnings.append("the record has no evaporation, so the job has the crude model `api`")
        if warmth:
            self.warnings.append("to take pet from temperature, add --with 'latitude = -35.1'")
        return []

    def _settle_gaps(self, needed: list[str]) -> int:
        """Choose a period whose gaps can be filled. Gives its days."""
        step, times = self._record.attrs["step_seconds"], self._record["time"].values
        is_scored = self._has("flow") and self._kind != "simulate"
        if not (chosen := gaps.usable_period(self._record, needed, is_scored)):
            raise self._lacks(f"days with {' and '.join(needed)} together", "give a fuller record")
        self._record, count = self._record.isel(time=chosen), chosen.stop - chosen.start
        if count < len(times):
            unit: Any = "D" if step >= DAY else "m"
            period = np.datetime_as_string(times[chosen][[0, -1]], unit).tolist()
            for study in self._job.studies:
                self._job.put(study, "period", period, "it has no long gap")
            self.warnings.append(f"the job uses only {' to '.join(period)}, because of gaps")
        if gappy := [name for name in needed if self._record[name].isnull().any()]:
            self._fill(gappy)
        return int(count * step // DAY)

    def _fill(self, names: list[str]) -> None:
        fill = dict(self._keys.get("fill", {}))
        for name in names:
            unknown = gaps.unknown_steps(self._record, name)
            if name == "rain" and unknown.mean() > gaps.MOST_FILLED_RAIN:
                raise self._lacks(
                    f"rain, which is missing {unknown.mean():.0%} of the time",
                    """say what the gaps mean, with --with 'fill = { rain = "spread" }' if the """
                    'next reading holds their rain, or "monthly_mean" if it is unknown',
                )
            fill[name] = gaps.fill_methods(self._record, name, fill.get(name, []))
            self.warnings.append(
                f"the job fills gaps in {name} by {toml_value(fill[name])}, in "
                f"{int(self._record[name].isnull().sum()):,} of {len(unknown):,} steps"
            )
        self._put("fill", fill, "estimates; readings from nearby are better")

    def _why_rain_is_not_generated(self) -> str:
        """The generator's own objection to the record, if it has one."""
        job = tomllib.loads(str(self._job))
        dam = list(job["studies"].values())[-1]
        rain = {"kind": "rainfall", "period": dam.get("period")}
        try:
            plan_job({"catchments": job["catchments"], "studies": {"rain": rain}})
        except JobError as error:
            return str(error).rpartition("': ")[2]
        return ""

    def _size_dam(self, days: int) -> None:
        if days < 2 * 365:
            raise self._lacks(f"two years or more, not {days} days", "give a longer record")
        record = self._record
        if self._has("rain") and (reason := self._why_rain_is_not_generated()):
            self._use_inflow("simulated")
            self.warnings.append(f"the job has only the recorded weather, since {reason}")
        if self._kind != "yield":
            return
        source = record["flow"] if self._has("flow") else record["rain"] * _USUAL_RUNOFF
        is_volume = self._has("flow") and source.attrs["units"] == "ML"
        area = 1 if is_volume else record.attrs.get("area_km2", 1)
        annual = float(source.mean()) * self._steps_a_year * area
        capacities = sorted({float(f"{share * annual:.2g}") for share in (0.25, 0.5, 1)})
        self._job.put("studies.dam", "capacities_ml", capacities, "up to a year's mean inflow")
        self.warnings.append("the dam's capacities_ml are only examples; put your own in the job")
        if not self._job.has("studies.dam", "replicates"):
            resolved = [share for share in (0.9, 0.95) if (1 - share) * (days // 366) >= 1]
            self._job.put("studies.dam", "reliabilities", [*resolved, 1])
