"""The catchments that drain to a dam, and the evaporation from its lake."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.network.reservoir.settings import Reservoir
from gilgai.ensemble.running.forcing import Forcing, recorded_forcing
from gilgai.ensemble.timeseries.record import Record, Timeline
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR
from gilgai.ensemble.timeseries.years import month_of, monthly_means
from gilgai.kernels.memory import Floats

_GENEROUS_RUNOFF, _FEWEST_DAYS = 0.3, 365


@dataclass(frozen=True)
class Subcatchment:
    """One of the catchments that drain to a dam, with its model's parameters by member."""

    record: Record  # by days
    dam_area_km2: float | None = None  # if it is not the gauge's
    chosen_model: ModelChain | None = None
    values: Values = field(default_factory=dict)

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        return self

    @property
    def name(self) -> str:
        return self.record.name

    @property
    def days(self) -> Timeline:
        return self.record.timeline

    @property
    def model(self) -> ModelChain:
        assert self.chosen_model
        return self.chosen_model

    @property
    def area_km2(self) -> float:
        return self.dam_area_km2 or self.record.area()

    def over(self, days: Timeline) -> Record:
        """The record on the dates of a timeline that lies within it."""
        first = self.days.index(days.at(0).astype("datetime64[D]"))
        return self.record.cut(range(first, first + days.count * days.step // DAY))

    def forcing(self, days: Timeline) -> Forcing:
        return recorded_forcing(self.model, self.over(days))

    def with_usual(self, variable: str, days: Timeline) -> Floats:
        """A series on these days, with the record's mean for the month in any gap."""
        values = self.over(days).get(variable)
        if not np.isnan(values).any():
            return values
        usual = monthly_means(month_of(self.days.times), self.record.get(variable))
        return np.where(np.isnan(values), usual[month_of(days.times)], values)

    def observed(self, timeline: Timeline) -> Floats:
        """Recorded flow at the dam, in ML per step."""
        record = self.over(timeline).resampled(timeline.step)
        return record.flow_depth() * self.area_km2 if self.dam_area_km2 else record.flow_volume()


def rough_annual_inflow(catchments: Sequence[Subcatchment]) -> float:
    """ML a year, from the gauges, or else from a generous share of the rain. NaN if unknown."""
    total = 0.0
    for catchment in catchments:
        record, area = catchment.record, total_area([catchment])
        if "flow" in record.series and record.flow_units == "ML":  # and so has no area
            daily = record.flow_volume()
        elif area and "flow" in record.series:
            daily = record.flow_depth() * area
        elif area and "rain" in record.series:
            daily = _GENEROUS_RUNOFF * record.get("rain") * area
        else:
            return np.nan
        known = daily[~np.isnan(daily)]
        total += known.mean() * DAYS_PER_YEAR if len(known) >= _FEWEST_DAYS else np.nan
    return total


def total_area(catchments: Sequence[Subcatchment]) -> float | None:
    areas = [catchment.dam_area_km2 or catchment.record.area_km2 or 0 for catchment in catchments]
    return sum(areas) if all(areas) else None


class Lake:
    """A lake's evaporation is a column of the first catchment's record, or numbers by month."""

    def __init__(self, reservoir: Reservoir, record: Record) -> None:
        chosen = reservoir.lake_evaporation
        offered = [name for name in ("lake_evaporation", "pan", "pet") if name in record.series]
        if chosen is None and not offered:
            raise SettingsError(
                f"catchment '{record.name}' has no lake_evaporation, pan or pet column; give mm a "
                "day here, as one number or twelve from January",
                "reservoir.lake_evaporation",
            )
        used = offered[0] if chosen is None else chosen
        self.column = used if isinstance(used, str) else None
        self._by_month = np.resize(0.0 if isinstance(used, str) else used, 12)
        self._coefficient = reservoir.pan_coefficient if self.column == "pan" else 1.0
        if self.column != "pan" and "pan_coefficient" in reservoir.stated():
            problem = f"the lake takes {self.column or 'its own numbers'}, not pan; remove this"
            raise SettingsError(problem, "reservoir.pan_coefficient")
        self.is_assumed = chosen is None and self.column == "pet"

    def evaporation(
        self, column: Floats | None, dates: np.ndarray, factors: Floats | None
    ) -> Floats:
        """mm a day, as (days, lanes or 1). `factors` by month apply to numbers alone."""
        if column is not None:
            return column * self._coefficient
        by_month = self._by_month[:, None] * (1 if factors is None else factors)
        return by_month[month_of(dates)]

    def recorded_evaporation(
        self, catchment: Subcatchment, days: Timeline, factors: Floats | None
    ) -> Floats:
        """As `evaporation`, from the record. `factors` apply to its column too."""
        column = None
        if self.column:
            column = catchment.with_usual(self.column, days)[:, None]
            if factors is not None:
                column = column * factors[month_of(days.times)]
        return self.evaporation(column, days.times, factors)
