"""Runs of inflow. Each is an iterator whose `copy.deepcopy` carries on from the same point."""

import functools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.inflow.feeds import Feed, Lake
from gilgai.ensemble.inflow.weather import CatchmentWeather, recorded_evaporation
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.simulation import Simulation, Tile
from gilgai.ensemble.steps import DAY, regrid
from gilgai.ensemble.years import Year, years_in
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats


class Inflow(Iterator[tuple[Year, Tile]]):
    """Gives each year with its series: `inflow` in ML per step, and any lake's weather in mm."""

    def __init__(self, timeline: Timeline, first_month: int) -> None:
        self.timeline = timeline
        self.invalid = np.zeros(1, bool)  # by member
        self._years = iter(years_in(timeline, first_month))

    def __next__(self) -> tuple[Year, Tile]:
        year = next(self._years)
        count = len(year.steps) * self.timeline.step // DAY
        return year, self._series(year, Timeline(self.timeline.at(year.steps.start), DAY, count))

    @abstractmethod
    def _series(self, year: Year, days: Timeline) -> Tile: ...

    def _by_step(self, daily: Floats) -> Floats:
        return regrid(daily, DAY, 0, self.timeline.step, len(daily) * DAY // self.timeline.step)

    def finish(self) -> dict[str, Any]:
        """As `Simulation.finish`."""
        return {"status": np.full(1, STATUS.done), "balance_error": [0.0], "failure_time": [np.nan]}


class ObservedInflow(Inflow):
    def __init__(
        self, feeds: Sequence[Feed], timeline: Timeline, first_month: int, lake: Lake | None = None
    ) -> None:
        super().__init__(timeline, first_month)
        self._volumes = functools.reduce(np.add, (feed.observed(timeline) for feed in feeds))
        self._feed, self._lake = feeds[0], lake

    def _series(self, year: Year, days: Timeline) -> Tile:
        tile = {"inflow": self._volumes[year.steps.start : year.steps.stop, None].copy()}
        if (evaporation := recorded_evaporation(self._lake, self._feed, days)) is not None:
            tile["lake_rain"] = self._by_step(self._feed.over(days).unbroken("rain")[:, None])
            tile["lake_evaporation"] = self._by_step(evaporation)
        return tile


class ModelledInflow(Inflow):
    """Weather through each feed's model. Its other series are means over the feeds' area."""

    def __init__(
        self,
        feeds: Sequence[Feed],
        weather: CatchmentWeather,
        timeline: Timeline,
        first_month: int,
        outputs: Sequence[str] = (),
    ) -> None:
        super().__init__(timeline, first_month)
        self._weather = weather
        self._areas = [feed.area_km2 for feed in feeds]
        self._simulations, step = [], timeline.step
        for index, feed in enumerate(feeds):
            before, record = weather.before(index), feed.record
            run = Timeline(before.start, step, timeline.count + before.count * DAY // step)
            own_step, kept = feed.model.step_for(record.source.step), ["runoff", *outputs]
            self._simulations.append(
                Simulation(feed.model, feed.values, run, kept, own_step, None, record.location)
            )
        self.invalid = np.any([simulation.invalid for simulation in self._simulations], axis=0)
        for stretches in weather.warm_up():
            for simulation, (forcing, end) in zip(self._simulations, stretches, strict=True):
                for _ in simulation.tiles(forcing, (end - simulation.timeline.seconds) // step):
                    pass

    def finish(self) -> dict[str, Any]:
        """Of several feeds, the worst."""
        each = [simulation.finish() for simulation in self._simulations]
        errors = np.array([own["balance_error"] for own in each])
        return {
            "status": np.max([own["status"] for own in each], axis=0),
            "balance_error": np.take_along_axis(errors, abs(errors).argmax(axis=0)[None], 0)[0],
            "failure_time": np.fmin.reduce([own["failure_time"] for own in each]),
        }

    def _series(self, year: Year, days: Timeline) -> Tile:
        (forcings, evaporation), step, tiles = self._weather.next_year(days), self.timeline.step, []
        for simulation, forcing in zip(self._simulations, forcings, strict=True):
            now = simulation.timeline.seconds + simulation.steps_done * step
            rain = regrid(forcing.rain, forcing.step, now - forcing.start, step, len(year.steps))
            tiles.append(simulation.run(forcing, len(year.steps)) | {"rain": rain})
        tile = dict(tiles[0])
        if len(tiles) > 1:
            shares = np.array(self._areas) / sum(self._areas)
            for name in tile:
                parts = (own[name] * share for own, share in zip(tiles, shares, strict=True))
                tile[name] = functools.reduce(np.add, parts)
        tile["inflow"] = tile["runoff"] * sum(self._areas)
        if evaporation is not None:
            tile |= {"lake_rain": tiles[0]["rain"], "lake_evaporation": self._by_step(evaporation)}
        return tile


def annual_totals(source: Inflow, members: int = 1) -> Floats:
    """The inflow of its whole years, as (years, members)."""
    with np.errstate(all="ignore"):  # a failed member's may be anything
        totals = [tile["inflow"].sum(axis=0)[:members] for year, tile in source if year.is_whole]
    return np.reshape(totals, (-1, members))
