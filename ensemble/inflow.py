"""Runoff a calendar year at a time, from synthetic rain, recorded rain or recorded flow.

A source is an iterator whose `copy.deepcopy` carries on from the same point.
"""

import calendar
import copy
import itertools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.ensemble.climate import FIRST_YEAR, WARM_UP_YEARS, RainStream
from gilgai.ensemble.forcing import Forcing, recorded_forcing, with_demand
from gilgai.ensemble.models.base import Model, Values
from gilgai.ensemble.record import Record, Timeline
from gilgai.ensemble.reservoir import InflowYear
from gilgai.ensemble.simulation import Simulation, Tile
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.weather.observations import monthly_means
from gilgai.kernels.contract import STATUS

BUFFER_BYTES = 2**28  # of inflow held by one task; what does not fit is made again on each pass


@dataclass(frozen=True)
class Year:
    steps: range  # within the timeline
    steps_if_whole: int

    @property
    def is_whole(self) -> bool:
        return len(self.steps) == self.steps_if_whole


def calendar_years(timeline: Timeline) -> list[Year]:
    first, last = timeline.at(np.array([0, timeline.count - 1])).astype("datetime64[Y]")
    edges = timeline.index(np.arange(first, last + 2)).tolist()
    return [
        Year(range(max(start, 0), min(stop, timeline.count)), stop - start)
        for start, stop in itertools.pairwise(edges)
    ]


def synthetic_timeline(years: int) -> Timeline:
    start = np.datetime64(str(FIRST_YEAR))
    days = (start + years).astype("datetime64[D]") - start.astype("datetime64[D]")
    return Timeline(start.astype("datetime64[s]"), DAY, int(days.astype(int)))


class Source(Iterator[tuple[Year, Tile]]):
    """Gives each year with its series, among them `inflow` in ML per step."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.invalid = np.zeros(1, bool)  # by member
        self._years = iter(calendar_years(timeline))

    def __next__(self) -> tuple[Year, Tile]:
        year = next(self._years)
        return year, self._series(year)

    @abstractmethod
    def _series(self, year: Year) -> Tile: ...

    def finish(self) -> dict[str, Any]:
        """As `Simulation.finish`."""
        return {"status": np.full(1, STATUS.done), "balance_error": [0.0], "failure_time": [np.nan]}


class ObservedInflow(Source):
    def __init__(self, record: Record) -> None:
        super().__init__(record.timeline)
        self._volumes = record.flow_volume()

    def _series(self, year: Year) -> Tile:
        return {"inflow": self._volumes[year.steps.start : year.steps.stop, None].copy()}


class _ModelledInflow(Source):
    def __init__(
        self,
        timeline: Timeline,
        model: Model,
        values: Values,
        record: Record,
        warm_up: int,
        outputs: Sequence[str],
    ) -> None:
        super().__init__(timeline)
        run = Timeline(timeline.at(-warm_up), DAY, timeline.count + warm_up)
        step = model.step_for(record.source.step)
        self.simulation = Simulation(
            model, values, run, ["runoff", *outputs], step, None, record.location
        )
        self._area_km2, self.invalid = record.area(), self.simulation.invalid

    def finish(self) -> dict[str, Any]:
        return self.simulation.finish()

    def _run(self, forcing: Forcing, year: Year) -> Tile:
        tile = self.simulation.run(forcing, len(year.steps))
        rain, _ = forcing.tile(self.timeline.seconds + year.steps.start * DAY, DAY, len(year.steps))
        return {**tile, "rain": rain, "inflow": tile["runoff"] * self._area_km2}


class SimulatedInflow(_ModelledInflow):
    """Recorded rain through a model. The warm-up is taken from the start of the record."""

    def __init__(
        self,
        model: Model,
        values: Values,
        record: Record,
        warm_up: int,
        outputs: Sequence[str] = (),
    ) -> None:
        timeline = record.cut(range(warm_up, record.timeline.count)).timeline
        super().__init__(timeline, model, values, record, warm_up, outputs)
        self._forcing = recorded_forcing(model, record)
        for _ in self.simulation.tiles(self._forcing, warm_up):
            pass

    def _series(self, year: Year) -> Tile:
        return self._run(self._forcing, year)


class GeneratedInflow(_ModelledInflow):
    """Synthetic rain through a model, which warms up on the generator's own warm-up years.

    All other weather is the record's mean for the calendar month.
    """

    def __init__(
        self,
        model: Model,
        values: Values,
        record: Record,
        warm_up: int,
        outputs: Sequence[str],
        rain: RainStream,
        years: int,
    ) -> None:
        super().__init__(synthetic_timeline(years), model, values, record, warm_up, outputs)
        self._observed = recorded_forcing(model, record).observations
        means = self._observed.by_month(record.timeline) if self._observed else {}
        means["pet"] = np.zeros(12)
        if "pet" in model.all_needs:
            means["pet"] = monthly_means(
                record.timeline, with_demand(model, record).unbroken("pet")
            )
        lengths = ([calendar.monthrange(year, m + 1)[1] for m in range(12)] for year in (1, 4))
        self._usual_years = {
            sum(days): {name: np.repeat(own, days)[:, None] for name, own in means.items()}
            for days in lengths
        }
        self._rain = rain
        self._now = Timeline(np.datetime64(str(FIRST_YEAR - WARM_UP_YEARS)), DAY, 0).seconds
        for _ in range(WARM_UP_YEARS):
            forcing = self._next_weather()
            days = (self._now - self.simulation.timeline.seconds) // DAY
            for _ in self.simulation.tiles(forcing, days):
                pass

    def _next_weather(self) -> Forcing:
        _, depths = self._rain.next_year()
        start, self._now = self._now, self._now + len(depths) * DAY
        cycle = self.simulation.model.evaporation_follows_sun
        air = dict(self._usual_years[len(depths)])
        pet = air.pop("pet")
        observed = self._observed and self._observed.with_days(start, air)
        return Forcing(depths, pet, start, DAY, cycle, observed)

    def _series(self, year: Year) -> Tile:
        return self._run(self._next_weather(), year)


class InflowBuffer:
    """Lets a source be read many times in bounded memory."""

    def __init__(self, source: Source, members: int) -> None:
        self._source, self._members = source, members
        self._held: list[InflowYear] = []
        self._rest: Source | None = None

    @property
    def regenerates(self) -> bool:
        return self._rest is not None

    def first_pass(self) -> Iterator[tuple[Year, Tile]]:
        size = 0
        for year, tile in self._source:
            if self._rest is None:
                volumes = tile["inflow"][:, : self._members].copy()
                self._held.append(InflowYear(volumes, 1 / year.steps_if_whole))
                size += volumes.nbytes
                if size > BUFFER_BYTES and year.steps.stop < self._source.timeline.count:
                    self._rest = copy.deepcopy(self._source)
            yield year, tile

    def again(self) -> Iterator[InflowYear]:
        yield from self._held
        for year, tile in copy.deepcopy(self._rest) or ():
            yield InflowYear(tile["inflow"], 1 / year.steps_if_whole)
