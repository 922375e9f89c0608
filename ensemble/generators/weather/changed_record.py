"""Recorded weather under each lane's change of climate."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gilgai.ensemble.generators.weather.scenarios import ClimateChanges, heavy_depth
from gilgai.ensemble.running.forcing import Forcing
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.ensemble.timeseries.years import month_of
from gilgai.kernels.memory import Floats


class HeavyDays(NamedTuple):
    """For each step: whether its day is heavy, and its month's rain on heavy and on other days."""

    is_heavy: np.ndarray
    heavy: Floats
    light: Floats


@dataclass(frozen=True, kw_only=True)
class ChangedRecord(Forcing):
    """Its `depths` are as recorded. They are changed a stretch at a time, to save memory."""

    changes: ClimateChanges
    heavy_days: HeavyDays | None

    def of(self, members: Any) -> Self:
        return dataclasses.replace(super().of(members), changes=self.changes.of(members))

    def tile(self, start: int, step: int, count: int) -> dict[str, Floats]:
        return self.over(start, step * count).tile(start, step, count)

    def over(self, start: int, seconds: int) -> Forcing:
        """The changed weather of the steps that cover a span of time."""
        first, stop = start - self.start, start - self.start + seconds
        steps = np.arange(first // self.step, -(-stop // self.step))
        starts = self.start + self.step * steps
        months, rain = month_of(starts.astype("datetime64[s]")), self.depths["rain"][steps]
        if self.heavy_days:
            rain = rain * self.changes.sharpening(*(each[steps, None] for each in self.heavy_days))
        depths = {
            "rain": rain * self.changes.rain[months],
            "pet": self.depths["pet"][steps] * self.changes.evaporation[months],
        }
        air = self.observations
        return Forcing(depths, int(starts[0]), self.step, self.cycle, air, self.rain_step)


def changed_record(forcing: Forcing, changes: ClimateChanges, day_start: int) -> ChangedRecord:
    """`day_start` is when the record's days begin, in seconds after midnight."""
    air = forcing.observations
    warmed = air and dataclasses.replace(air, warming=changes.warming)
    heavy_days = _heavy_days(forcing, day_start) if changes.sharpens else None
    parts: dict[str, Any] = vars(forcing) | {"observations": warmed}
    return ChangedRecord(**parts, changes=changes, heavy_days=heavy_days)


def _heavy_days(forcing: Forcing, day_start: int) -> HeavyDays:
    rain = np.nan_to_num(forcing.depths["rain"][:, 0])  # a gap lies outside the run
    starts = forcing.start + forcing.step * np.arange(len(rain))
    days = (starts - day_start) // DAY
    daily = np.bincount(days - days[0], rain).astype(float)
    is_heavy = (daily >= heavy_depth(daily))[days - days[0]]
    months = starts.astype("datetime64[s]").astype("datetime64[M]").astype(int)
    months -= months[0]
    heavy, light = (np.bincount(months, rain * kind)[months] for kind in (is_heavy, ~is_heavy))
    return HeavyDays(is_heavy, heavy, light)
