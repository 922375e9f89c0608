"""Runs of inflow. Each is an iterator whose `copy.deepcopy` carries on from the same point."""

import copy
import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.generators.runoff_errors.stream import RunoffErrors
from gilgai.ensemble.network.inflow.catchments import Feed, Lake
from gilgai.ensemble.network.inflow.weather import CatchmentWeather, recorded_evaporation
from gilgai.ensemble.running.simulation import Simulation, Tile
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR, regrid
from gilgai.ensemble.timeseries.years import Year, whole_years, year_of, years_in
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
        return year, self._series(year, days_of(self.timeline, year))

    def lead_in(self) -> Iterator[tuple[Year, Tile]]:
        """The inflow that brings a reservoir to its starting level. Take it before the first year.

        A record's is itself, up to the last anniversary of its start.
        """
        per_day = DAY // self.timeline.step
        years = int((self.timeline.count / per_day + 1) / DAYS_PER_YEAR)
        stop = round(years * DAYS_PER_YEAR) * per_day
        for year, tile in copy.deepcopy(self):
            if steps := range(year.steps.start, min(year.steps.stop, stop)):
                cut = {name: series[: len(steps)] for name, series in tile.items()}
                yield dataclasses.replace(year, steps=steps), cut

    @abstractmethod
    def _series(self, year: Year, days: Timeline) -> Tile: ...

    def _by_step(self, daily: Floats) -> Floats:
        return regrid(daily, DAY, 0, self.timeline.step, len(daily) * DAY // self.timeline.step)

    def finish(self) -> dict[str, Any]:
        """As `Simulation.finish`."""
        return {"status": np.full(1, STATUS.done), "balance_error": [0.0], "failure_time": [np.nan]}


def days_of(timeline: Timeline, year: Year) -> Timeline:
    return Timeline(timeline.at(year.steps.start), DAY, len(year.steps) * timeline.step // DAY)


class RecordedInflow(Inflow):
    """Series that are already known, with the weather of the `feed` over any lake."""

    def __init__(
        self,
        series: dict[str, Floats],
        feed: Feed,
        timeline: Timeline,
        first_month: int,
        lake: Lake | None = None,
    ) -> None:
        super().__init__(timeline, first_month)
        self._known, self._feed, self._lake = series, feed, lake

    def _series(self, year: Year, days: Timeline) -> Tile:
        steps = slice(year.steps.start, year.steps.stop)
        tile = {name: series[steps, None].copy() for name, series in self._known.items()}
        if (evaporation := recorded_evaporation(self._lake, self._feed, days)) is not None:
            tile["lake_rain"] = self._by_step(self._feed.with_usual("rain", days)[:, None])
            tile["lake_evaporation"] = self._by_step(evaporation)
        return tile


class ModelledInflow(Inflow):
    """Weather through each feed's model. Its other series are means over the feeds' area.

    Each feed may have `errors`, which change the `inflow` alone.
    """

    def __init__(
        self,
        feeds: Sequence[Feed],
        weather: CatchmentWeather,
        timeline: Timeline,
        first_month: int,
        outputs: Sequence[str] = (),
        errors: Sequence[RunoffErrors | None] = (),
    ) -> None:
        super().__init__(timeline, first_month)
        self._weather, self._errors = weather, errors or [None] * len(feeds)
        self._first_month = first_month
        self._areas = [feed.area_km2 for feed in feeds]
        self._simulations, step = [], timeline.step
        for index, feed in enumerate(feeds):
            before, record = weather.before(index), feed.record
            run = Timeline(before.start, step, timeline.count + before.count * DAY // step)
            own_step, kept = feed.model.step_for(record.source.step), ["runoff", *outputs]
            self._simulations.append(
                Simulation(feed.model, feed.values, run, kept, own_step, None, record.location)
            )
            weather.spin_up(index, self._simulations[-1])
        self.invalid = np.any([simulation.invalid for simulation in self._simulations], axis=0)
        for stretches in weather.warm_up():
            for simulation, (forcing, end) in zip(self._simulations, stretches, strict=True):
                for _ in simulation.tiles(forcing, (end - simulation.timeline.seconds) // step):
                    pass

    def lead_in(self) -> Iterator[tuple[Year, Tile]]:
        """Generated weather has years of its own for this, which lead up to the first."""
        if not (count := self._weather.lead_in_years):
            yield from super().lead_in()
            return
        first_year = int(year_of(self.timeline.start, self._first_month)) - count
        days, step = whole_years(count, self._first_month, first_year), self.timeline.step
        timeline = Timeline(days.start, step, days.count * DAY // step)
        for year in years_in(timeline, self._first_month):
            yield year, self._series(year, days_of(timeline, year))

    def finish(self) -> dict[str, Any]:
        """Of several feeds, the worst."""
        each = [simulation.finish() for simulation in self._simulations]
        errors = np.array([own["balance_error"] for own in each])
        status = np.max([own["status"] for own in each], axis=0)
        if stream := next(filter(None, self._errors), None):  # a scenario has its baseline's errors
            lacks_baseline = np.resize(status[: stream.members], len(status)) != STATUS.done
            status[lacks_baseline & (status == STATUS.done)] = STATUS.not_finite
        return {
            "status": status,
            "balance_error": np.take_along_axis(errors, abs(errors).argmax(axis=0)[None], 0)[0],
            "failure_time": np.fmin.reduce([own["failure_time"] for own in each]),
        }

    def _series(self, year: Year, days: Timeline) -> Tile:
        (forcings, evaporation), step, tiles = self._weather.next_year(days), self.timeline.step, []
        for simulation, forcing in zip(self._simulations, forcings, strict=True):
            now = simulation.timeline.seconds + simulation.steps_done * step
            grid = forcing.step, now - forcing.start, step, len(year.steps)
            rain = regrid(forcing.depths["rain"], *grid)
            tiles.append(simulation.run(forcing, len(year.steps)) | {"rain": rain})
        tile = dict(tiles[0])
        if len(tiles) > 1:
            shares = np.array(self._areas) / sum(self._areas)
            for name in tile:
                parts = (own[name] * share for own, share in zip(tiles, shares, strict=True))
                tile[name] = functools.reduce(np.add, parts)
        inflows = []
        for runoff, area, errors in zip(tiles, self._areas, self._errors, strict=True):
            inflow = runoff["runoff"] * area
            inflows.append(errors.corrected(days, inflow) if errors else inflow)
        tile["inflow"] = functools.reduce(np.add, inflows)
        if evaporation is not None:
            tile |= {"lake_rain": tiles[0]["rain"], "lake_evaporation": self._by_step(evaporation)}
        return tile
