"""The weather of a block's lanes, each with its replicate and its scenario."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from gilgai.ensemble.climate.fragments import Splitter
from gilgai.ensemble.climate.scenarios import Changes
from gilgai.ensemble.climate.stream import Weather, WeatherStream
from gilgai.ensemble.years import month_order, month_starts, year_start
from gilgai.kernels.memory import Integers

SUB_DAILY_RAIN = "sub_daily_rain"


class Replicates:
    """`places` gives each lane's place among those of the `streams`, laid side by side."""

    def __init__(
        self,
        streams: Sequence[WeatherStream],
        places: Integers,
        first_month: int,
        heavy_depths: Mapping[str, float],
        changes: Changes | None = None,
        splitters: Mapping[str, Splitter] | None = None,
    ) -> None:
        """The sites to give are those of `heavy_depths`."""
        self._streams, self._places, self._first_month = streams, places, first_month
        self._heavy_depths, self.changes = heavy_depths, changes
        self.splitters = splitters or {}
        self._is_in_order = len(streams) == 1 and (places == np.arange(len(places))).all()

    def next_year(self) -> tuple[int, dict[str, Weather]]:
        """As `WeatherStream.next_year`."""
        years, drawn = zip(*(stream.next_year() for stream in self._streams), strict=True)
        starts, sites = month_starts(years[0], self._first_month), {}
        for site, heavy_depth in self._heavy_depths.items():
            sites[site] = weather = self._in_lanes([own[site] for own in drawn])
            if self.changes:
                spans = itertools.starmap(slice, itertools.pairwise(starts))
                months = dict(zip(month_order(self._first_month), spans, strict=True))
                self.changes.apply(weather, months, heavy_depth)
            if site in self.splitters:
                dates = year_start(years[0], self._first_month) + np.arange(starts[12])
                weather[SUB_DAILY_RAIN] = self.splitters[site].split(dates, weather["rain"])
        return years[0], sites

    def _in_lanes(self, parts: list[Weather]) -> Weather:
        if self._is_in_order:
            return parts[0]
        joined = {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
        return {name: values.take(self._places, axis=1) for name, values in joined.items()}
