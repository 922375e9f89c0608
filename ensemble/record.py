"""A catchment's record in memory, on a regular step."""

import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gilgai.ensemble.errors import SettingsError
from gilgai.kernels.memory import Floats

DAY = 86400  # seconds

_FILLS = {"rain": '{ rain = "zero" }', "pet": '{ pet = "monthly_mean" }'}


@dataclass(frozen=True)
class Timeline:
    """Regular steps, each labelled by its start."""

    start: np.datetime64
    step: int  # seconds
    count: int

    def at(self, index: Any) -> Any:
        return self.start.astype("datetime64[s]") + index * np.timedelta64(self.step, "s")

    @property
    def hour(self) -> float:
        """The time of day at the start."""
        return int(self.at(0).astype(int)) % DAY / 3600

    @property
    def times(self) -> NDArray[np.datetime64]:
        return self.at(np.arange(self.count))

    def index(self, day: Any) -> Any:
        """The first step that starts on or after a day's midnight; it may lie outside."""
        return -((self.at(0) - np.asarray(day, "datetime64[s]")).astype(int) // self.step)

    def steps_in(self, period: tuple[datetime.date, datetime.date]) -> range:
        """The steps that start within a period of whole days; they may lie outside."""
        return range(self.index(period[0]), self.index(np.datetime64(period[1]) + 1))

    def label(self, index: int) -> str:
        return str(self.at(index).astype("datetime64[D]" if self.step >= DAY else "datetime64[m]"))

    def __str__(self) -> str:
        return f"{self.label(0)} to {self.label(self.count - 1)}"


@dataclass(frozen=True)
class Record:
    """Series in mm per step, with NaN for gaps. Flow alone may be in ML, or in no known unit."""

    name: str
    timeline: Timeline
    series: Mapping[str, NDArray[Any]] = field(repr=False)
    area_km2: float | None = None
    flow_units: str = "mm"

    def cut(self, steps: range) -> Self:
        timeline = Timeline(self.timeline.at(steps.start), self.timeline.step, len(steps))
        series = {name: values[steps.start : steps.stop] for name, values in self.series.items()}
        return dataclasses.replace(self, timeline=timeline, series=series)

    def steps_in(self, period: tuple[datetime.date, datetime.date] | None, key: str) -> range:
        """The steps of the record within a period, or all of them."""
        if period is None:
            return range(self.timeline.count)
        wanted = self.timeline.steps_in(period)
        steps = range(max(wanted.start, 0), min(wanted.stop, self.timeline.count))
        if not steps:
            problem = f"catchment '{self.name}' has no record then; choose within {self.timeline}"
            raise SettingsError(problem, key)
        return steps

    def get(self, variable: str) -> Floats:
        """A series that may have gaps."""
        if variable not in self.series:
            raise SettingsError(
                f"catchment '{self.name}' has no {variable} column; "
                f'name it there with columns = {{ {variable} = "HEADER" }}'
            )
        return self.series[variable]

    def unbroken(self, variable: str) -> Floats:
        """A series that may have no gap."""
        values = self.get(variable)
        missing = np.isnan(values).reshape(len(values), -1).any(axis=1)
        if missing.any():
            edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
            spans = [
                " to ".join(dict.fromkeys(map(self.timeline.label, (first, stop - 1))))
                for first, stop in edges[:4]
            ]
            more = f" and {len(edges) - 4} more gaps" if len(edges) > 4 else ""
            fill = (
                f", or give the catchment fill = {_FILLS[variable]}" if variable in _FILLS else ""
            )
            raise SettingsError(
                f"catchment '{self.name}' has no {variable} on {', '.join(spans)}{more}; "
                f"complete the record, or choose a period without gaps{fill}"
            )
        return values

    def area(self) -> float:
        if self.area_km2 is None:
            raise SettingsError(
                f"catchment '{self.name}' has no area to relate depths to volumes; add its area_km2"
            )
        return self.area_km2

    def flow_depth(self) -> Floats:
        """Observed flow in mm per step."""
        return self.get("flow") if self.flow_units == "mm" else self.get("flow") / self.area()

    def flow_volume(self) -> Floats:
        """Observed flow in ML per step: 1 mm over 1 km² is 1 ML."""
        return self.get("flow") if self.flow_units == "ML" else self.get("flow") * self.area()
