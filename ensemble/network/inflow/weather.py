"""The weather of a dam's catchments and lake: recorded or synthetic, under each lane's scenario."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS, Weather
from gilgai.ensemble.generators.weather.replicates import SUB_DAILY_RAIN, Replicates
from gilgai.ensemble.generators.weather.scenarios import ClimateChanges
from gilgai.ensemble.network.inflow.catchments import Feed, Lake
from gilgai.ensemble.running.forcing import Forcing, recorded_air, recorded_forcing
from gilgai.ensemble.running.simulation import Simulation
from gilgai.ensemble.running.spin_up import SpinUp
from gilgai.ensemble.surface.observations import warmed
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY, regrid
from gilgai.ensemble.timeseries.years import month_of, whole_years, year_of, year_start
from gilgai.kernels.memory import Floats

Stretch: TypeAlias = tuple[Forcing, int]  # and the time at which it ends, in seconds from 1970


class CatchmentWeather(ABC):
    lead_in_years = 0  # which `next_year` gives before the first

    @abstractmethod
    def spin_up(self, feed: int, simulation: Simulation) -> None:
        """Settle a feed's stores on its record, if its run starts there with no warm-up given."""

    @abstractmethod
    def warm_up(self) -> Iterator[list[Stretch]]:
        """Each feed's weather before the first year, in order."""

    @abstractmethod
    def next_year(self, days: Timeline) -> tuple[list[Forcing], Floats | None]:
        """Each feed's weather over these days or more, and the lake's evaporation on just them."""

    @abstractmethod
    def before(self, feed: int) -> Timeline:
        """The days of a feed's warm-up and lead-in, by its own clock."""


class RecordedWeather(CatchmentWeather):
    """The warm-up is taken from the start of `days`. With none given, the models are spun up."""

    def __init__(
        self,
        feeds: Sequence[Feed],
        days: Timeline,
        warm_up_days: int | None,
        lake: Lake | None,
        changes: ClimateChanges | None,
    ) -> None:
        self._feeds, self._lake, self._changes = feeds, lake, changes
        self._before = Timeline(days.start, DAY, warm_up_days or 0)
        self._days, self._spins_up = days, warm_up_days is None
        self._forcings = [recorded_forcing(feed.model, feed.over(days)) for feed in feeds]

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        return self

    def before(self, feed: int) -> Timeline:
        return self._feeds[feed].over(self._before).timeline

    def spin_up(self, feed: int, simulation: Simulation) -> None:
        """Each lane's is in its own climate."""
        chosen, forcing = self._feeds[feed], self._forcings[feed]
        if self._spins_up and chosen.model.needs_spin_up():
            spin_up = SpinUp(chosen.model, chosen.over(self._days))
            spin_up.settle(simulation, lambda lanes, days: self._changed(forcing, days).of(lanes))

    def warm_up(self) -> Iterator[list[Stretch]]:
        for first in range(0, self._before.count, 365):
            days = Timeline(self._before.at(first), DAY, min(365, self._before.count - first))
            pairs = zip(self._forcings_over(days), self._feeds, strict=True)
            yield [
                (own, feed.over(days).timeline.seconds + days.count * DAY) for own, feed in pairs
            ]

    def next_year(self, days: Timeline) -> tuple[list[Forcing], Floats | None]:
        evaporation = recorded_evaporation(self._lake, self._feeds[0], days, self._changes)
        return self._forcings_over(days), evaporation

    def _forcings_over(self, days: Timeline) -> list[Forcing]:
        pairs = zip(self._forcings, self._feeds, strict=True)
        return [self._changed(forcing, feed.over(days).timeline) for forcing, feed in pairs]

    def _changed(self, forcing: Forcing, days: Timeline) -> Forcing:
        if not (changes := self._changes):
            return forcing
        first, stop = (days.seconds - forcing.start + DAY * n for n in (0, days.count))
        steps = np.arange(first // forcing.step, -(-stop // forcing.step))
        starts = forcing.start + forcing.step * steps
        months, air = month_of(starts.astype("datetime64[s]")), forcing.observations
        return dataclasses.replace(
            forcing,
            depths={
                "rain": forcing.depths["rain"][steps] * changes.rain[months],
                "pet": forcing.depths["pet"][steps] * changes.evaporation[months],
            },
            start=int(starts[0]),
            observations=air and dataclasses.replace(air, warming=changes.warming),
        )


def recorded_evaporation(
    lake: Lake | None, feed: Feed, days: Timeline, changes: ClimateChanges | None = None
) -> Floats | None:
    if lake is None:
        return None
    factors, column = changes.evaporation if changes else None, None
    if lake.column:
        column = feed.with_usual(lake.column, days)[:, None]
        column = column if factors is None else column * factors[month_of(days.times)]
    return lake.evaporation(column, days.times, factors)


def wanted_weather(feeds: Sequence[Feed], lake: Lake | None) -> dict[str, set[str]]:
    """The variables to generate beside each feed's rain."""
    wanted = {}
    for feed in feeds:
        steps = feed.model.weather_steps
        wanted[feed.record.name] = {*feed.model.needs} - {"rain"}
        if steps and steps.takes_temperature:
            wanted[feed.record.name] |= {"temperature", "temperature_range"}
    if lake and lake.column:
        wanted[feeds[0].record.name].add(lake.column)
    return wanted


class SyntheticWeather(CatchmentWeather):
    """Humidity, wind and sunshine are the record's means for the calendar month.

    With no `warm_up_days`, the models run through their records, which end where this begins.
    """

    def __init__(
        self,
        feeds: Sequence[Feed],
        replicates: Replicates,
        first_month: int,
        lake: Lake | None,
        warm_up_days: int | None,
        start: np.datetime64,
        lead_in_years: int = 0,
    ) -> None:
        self._feeds, self._replicates, self._lake = feeds, replicates, lake
        self._first_month, self._warm_up_days = first_month, warm_up_days
        self.lead_in_years = lead_in_years
        if warm_up_days is not None:
            year = int(year_of(start, first_month)) - lead_in_years
            warm_up_days += whole_years(lead_in_years, first_month, year).count
        self._before = [
            Timeline(own.start, DAY, int(own.index(start.astype("datetime64[D]"))))
            if warm_up_days is None
            else Timeline(start - np.timedelta64(warm_up_days, "D"), DAY, warm_up_days)
            for own in (feed.record.timeline for feed in feeds)
        ]
        self._air = [recorded_air(feed.model, feed.record) for feed in feeds]
        self._usual = [
            air.by_month(feed.record.timeline) if air else {}
            for air, feed in zip(self._air, feeds, strict=True)
        ]

    def before(self, feed: int) -> Timeline:
        return self._before[feed]

    def spin_up(self, feed: int, simulation: Simulation) -> None:
        chosen = self._feeds[feed]
        if self._warm_up_days is None and chosen.model.needs_spin_up():
            record = chosen.over(self._before[feed])
            forcing = recorded_forcing(chosen.model, record)
            SpinUp(chosen.model, record).settle(simulation, lambda *_: forcing)

    def warm_up(self) -> Iterator[list[Stretch]]:
        for _ in range(WARM_UP_YEARS - self.lead_in_years):
            forcings, dates, _ = self._draw()
            if self._warm_up_days is not None:
                yield [(forcing, forcing.start + len(dates) * DAY) for forcing in forcings]
        if self._warm_up_days is None:
            yield [
                (recorded_forcing(feed.model, feed.over(days)), days.seconds + days.count * DAY)
                for feed, days in zip(self._feeds, self._before, strict=True)
            ]

    def next_year(self, days: Timeline) -> tuple[list[Forcing], Floats | None]:
        forcings, dates, at_lake = self._draw()
        if not (lake := self._lake):
            return forcings, None
        changes = self._replicates.changes
        column, factors = at_lake.get(lake.column or ""), changes.evaporation if changes else None
        first = (days.at(0).astype("datetime64[D]") - dates[0]).astype(int)
        return forcings, lake.evaporation(column, dates, factors)[first : first + days.count]

    def _draw(self) -> tuple[list[Forcing], np.ndarray, Weather]:
        year, sites = self._replicates.next_year()
        each = [sites[feed.record.name] for feed in self._feeds]
        dates = year_start(year, self._first_month) + np.arange(len(each[0]["rain"]))
        return [self._forcing(i, own, dates) for i, own in enumerate(each)], dates, each[0]

    def _forcing(self, feed: int, weather: Weather, dates: np.ndarray) -> Forcing:
        model, air = self._feeds[feed].model, self._air[feed]
        start = int(dates[0].astype(np.int64)) * DAY + self._before[feed].seconds % DAY
        rain, step = weather.get(SUB_DAILY_RAIN, weather["rain"]), DAY
        pet = weather["pet"] if "pet" in model.needs else np.zeros((len(dates), 1))
        if len(rain) > len(dates):
            step = DAY * len(dates) // len(rain)
            pet = regrid(pet, DAY, 0, step, len(rain))
        if air:
            months = month_of(dates)
            usual = {name: means[months, None] for name, means in self._usual[feed].items()}
            air = air.with_days(start, self._with_temperature(usual, weather))
        depths = {"rain": rain, "pet": pet}
        return Forcing(depths, start, step, model.core.evaporation_follows_sun, air)

    def _with_temperature(self, usual: Weather, weather: Weather) -> Weather:
        if "temperature" not in usual:
            return usual
        changes = self._replicates.changes
        warming = (
            weather["temperature"] - usual["temperature"] + (changes.warming if changes else 0)
        )
        return warmed(usual, warming, weather.get("temperature_range"))
