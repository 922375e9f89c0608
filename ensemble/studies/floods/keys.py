"""The keys of a `floods` study."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.settings import DISTINCT, ONE_OR_MORE, in_unit
from gilgai.ensemble.network.reservoir.settings import AnnualVolume
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries.steps import DAY

_Duration = Annotated[float, Field(gt=0, le=365), in_unit("day")]
_Period = Annotated[float, Field(gt=1, le=1e9), in_unit("year")]
_AXIS = Field(min_length=1, max_length=50)
_WITHOUT_SPILLWAY = {"name", "inflow_from", "catchment_km2"}


class FloodKeys(DamKeys):
    has_tail_unasked = resolves_peaks = True
    most_draws = 50  # a draw's own years set how far the band of a frequency curve reaches

    durations: Annotated[tuple[_Duration, ...], _AXIS, ONE_OR_MORE, DISTINCT] = (1.0, 3.0, 7.0)
    return_periods: Annotated[tuple[_Period, ...], _AXIS, ONE_OR_MORE, DISTINCT] | None = None
    demand_ml: AnnualVolume = 0.0

    @model_validator(mode="after")
    def _keys_suit_routing(self) -> Self:
        stated = self.reservoir.stated()
        for_routing = [f"reservoir.{key}" for key in stated if key not in _WITHOUT_SPILLWAY]
        if self.demand_ml:
            for_routing.append("demand_ml")
        if for_routing and not self.is_routed:
            problem = "this bears only on routing; give the reservoir a spillway"
            raise SettingsError(problem, for_routing[0])
        if unused := [f"reservoir.{key}" for key in ("step", "minimum_reserve") if key in stated]:
            raise SettingsError("a floods study has no use for this; remove it", unused[0])
        return self

    def idle_keys(self, sites: Sequence[Site]) -> dict[str, str]:
        idle = super().idle_keys(sites)
        if not self.demand_ml:
            for key in ("demand_pattern", "demand_growth", "restrictions"):
                idle[f"reservoir.{key}"] = "the study has no demand_ml"
        for step in range(len(self.reservoir.restrictions)):
            for key in ("max_share_of_years", "max_share_of_time", "max_days"):
                idle[f"reservoir.restrictions.{step}.{key}"] = "only a yield is held to such limits"
        return idle

    @property
    def is_routed(self) -> bool:
        return self.reservoir.spillway is not None

    @property
    def stores_water(self) -> bool:
        return self.is_routed

    @property
    def duration_seconds(self) -> list[int]:
        return [round(days * DAY) for days in self.durations]
