"""Endless replicates of daily rain, a year at a time."""

import copy
from collections.abc import Sequence
from typing import Any, Self

from gilgai.ensemble import seeds
from gilgai.ensemble.climate.generator import Generator
from gilgai.ensemble.climate.tables import daily_tables, nesting_levels
from gilgai.ensemble.climate.years import FIRST_YEAR, WARM_UP_YEARS, month_starts
from gilgai.kernels.memory import Floats, lane_zeros
from gilgai.kernels.rainfall.daily import draw_days
from gilgai.kernels.rainfall.nesting import nest_days
from gilgai.kernels.random import seed_lanes


class RainStream:
    """Replicates of a generator's rain, side by side.

    A replicate depends on the generator, seed, stream, site and its own number, and on nothing
    else. `copy.deepcopy` gives an independent stream that continues identically.
    """

    def __init__(
        self, generator: Generator, seed: int, stream: str, site: str, replicates: Sequence[int]
    ) -> None:
        self._tables = daily_tables(generator.daily_processes)
        self._month_levels = nesting_levels(generator.monthly_nesting or [])
        annual = generator.annual_nesting
        self._year_levels = nesting_levels([annual] if annual else [])
        self._year = FIRST_YEAR - WARM_UP_YEARS
        self._random = seed_lanes(
            [seeds.keyed(int(seed), "rain", stream, site, int(number)) for number in replicates]
        )
        lanes = self._random.shape[1]
        self._last_depth = lane_zeros(1, lanes)
        self._anomalies = lane_zeros(2, lanes)
        self._allocate_working_space()

    def _allocate_working_space(self) -> None:
        lanes = self._random.shape[1]
        self._rain = lane_zeros(366, lanes)
        self._totals = lane_zeros(12, lanes)
        self._factors = lane_zeros(12, lanes)

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)  # the tables are large, and never written
        twin._random = self._random.copy()
        twin._last_depth = self._last_depth.copy()
        twin._anomalies = self._anomalies.copy()
        twin._allocate_working_space()
        return twin

    def next_year(self) -> tuple[int, Floats]:
        """The next year's number and its rain in mm, as (days, padded replicates).

        The first `WARM_UP_YEARS` calls lead up to `FIRST_YEAR`. The next call overwrites the array.
        """
        year = self._year
        self._year += 1
        starts = month_starts(year)
        rain, totals = self._rain[: starts[12]], self._totals
        draw_days(starts, *self._tables, self._random, self._last_depth, rain, totals)
        months, years = self._month_levels, self._year_levels
        if len(months) or len(years):
            nest_days(starts, months, years, totals, self._anomalies, self._factors, rain)
        return year, rain
