"""The keys of a `yield` study, and which questions they ask."""

import datetime
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.settings import DISTINCT, ONE_OR_MORE, Count, Period, in_unit, one_of
from gilgai.ensemble.network.reservoir.operation import MEASURES
from gilgai.ensemble.network.reservoir.settings import AnnualVolume, Volume
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.studies.inflows.today import OutlookSpan
from gilgai.ensemble.studies.site import Site


def _share(reliability: float) -> float:
    if not 0.01 <= reliability <= 1:
        raise SettingsError(f"{reliability:g} is not from 0.01 to 1; write 95% as 0.95")
    return reliability


def _risk(chance: float) -> float:
    if not 0 < chance <= 0.5:
        raise SettingsError(f"{chance:g} is not above 0 and at most 0.5; write 5% as 0.05")
    return chance


def _today_or_day(given: Any) -> str:
    try:
        return given if given == "today" else datetime.date.fromisoformat(str(given)).isoformat()
    except ValueError:
        problem = f'{str(given)!r} is not a start; give "today", or a day as "1990-07-01"'
        raise SettingsError(problem) from None


def _flag_or_period(given: Any) -> Any:
    return given if isinstance(given, bool) else TypeAdapter(Period).validate_python(given)


_OF_OUTLOOK = ("months", "accepted_risk", "hindcast")
_Reliability = Annotated[float, AfterValidator(_share), in_unit("1")]
_AXIS = Field(min_length=1, max_length=200)


class YieldKeys(DamKeys):
    site_dim = "reservoir"

    capacities_ml: Annotated[tuple[Volume, ...], _AXIS, ONE_OR_MORE, DISTINCT] = ()
    demands_ml: Annotated[tuple[AnnualVolume, ...], _AXIS, ONE_OR_MORE, DISTINCT] = ()
    reliabilities: Annotated[tuple[_Reliability, ...], _AXIS, ONE_OR_MORE, DISTINCT] = ()
    reliability_measure: Annotated[str, one_of("measure", *MEASURES)] = "annual"
    start: Annotated[str, BeforeValidator(_today_or_day)] | None = None
    months: Annotated[Count, Field(le=1200)] | None = None
    accepted_risk: Annotated[float, AfterValidator(_risk), in_unit("1")] = 0.05
    hindcast: Annotated[bool | tuple[Any, Any], BeforeValidator(_flag_or_period)] = False

    @property
    def asks_yield(self) -> bool:
        return bool(self.capacities_ml and self.reliabilities)

    @property
    def asks_storage(self) -> bool:
        return bool(self.demands_ml and self.reliabilities)

    @property
    def asks_behaviour(self) -> bool:
        return bool(self.capacities_ml and self.demands_ml)

    @property
    def rereads_inflow(self) -> bool:
        """Whether it has anything to search for."""
        return bool(self.reliabilities) or self.follows_record

    @property
    def outlook(self) -> OutlookSpan | None:
        if self.start is None:
            return None
        start = None if self.start == "today" else np.datetime64(self.start, "D")
        return OutlookSpan(start, self.months or 12 * (self.years or 1), self.period)

    @property
    def unused_keys(self) -> list[str]:
        axes = "capacities_ml", "demands_ml", "reliabilities"
        unused = [*super().unused_keys, *(key for key in axes if not getattr(self, key))]
        if not self.follows_record:
            return unused
        return [*unused, "warm_up_days", "years" if self.months else "months"]

    def idle_keys(self, sites: Sequence[Site]) -> dict[str, str]:
        idle = super().idle_keys(sites)
        if not self.reliabilities:
            idle["reliability_measure"] = "there are no reliabilities to search for"
        if self.months and self.months < 6:
            idle["reservoir.demand_growth"] = "the demand grows by the year, and this ends too soon"
        return idle

    @model_validator(mode="before")
    @classmethod
    def _years_are_whole(cls, table: Any) -> Any:
        years = table.get("years") if isinstance(table, dict) else None
        if isinstance(years, float) and years % 1 > 0 and table.get("start"):
            problem = f"give whole years, or look ahead by months, as months = {12 * years:.0f}"
            raise SettingsError(problem, "years")
        return table

    @model_validator(mode="after")
    def _asks_what_can_be_answered(self) -> Self:
        if not (self.asks_yield or self.asks_storage or self.asks_behaviour):
            raise SettingsError(
                "this key is required, unless there are demands_ml; give any two of capacities_ml, "
                "demands_ml and reliabilities",
                "reliabilities" if self.capacities_ml else "capacities_ml",
            )
        if self.extreme_tail:
            problem = "it lowers the mean rain, so is for floods; remove it"
            raise SettingsError(problem, "extreme_tail")
        self._check_reservoir()
        if self.follows_record:
            self._check_outlook()
        elif key := next(filter(self.states, _OF_OUTLOOK), None):
            raise SettingsError(
                'only an outlook takes this; add start = "today", or remove it', key
            )
        return self

    def _check_reservoir(self) -> None:
        reservoir = self.reservoir
        if reservoir.spillway:
            raise SettingsError("only a floods study routes; remove this", "reservoir.spillway")
        for capacity in self.capacities_ml:
            if reservoir.has_lake and capacity > (top := reservoir.storages_ml[-1]):
                problem = f"{capacity:g} ML is beyond the reservoir's table, which ends at {top:g}"
                raise SettingsError(f"{problem}; extend it", "capacities_ml")
            if reservoir.dead_storage_ml > capacity:
                problem = f"{capacity:g} ML is less than the dead storage, which it includes"
                raise SettingsError(f"{problem}; make it more", "capacities_ml")
        if not self.reliabilities:
            return
        if reservoir.restrictions and not any(step.is_limited for step in reservoir.restrictions):
            raise SettingsError(
                "a restricted demand is easier to meet, so a search needs limits on restrictions; "
                "give a step max_share_of_years, max_share_of_time or max_days",
                "reservoir.restrictions",
            )
        if reservoir.initial_storage is not None:
            self._check_start(reservoir.initial_storage)

    def _check_start(self, fullness: float) -> None:
        key = "reservoir.initial_storage"
        for number, step in enumerate(self.reservoir.restrictions):
            if step.is_limited and fullness < step.below:
                problem = f"this starts under restrictions.{number}, which counts against its limit"
                raise SettingsError(f"{problem}; start at {step.below:g} or more", key)
        if fullness < self.reservoir.minimum_reserve:
            raise SettingsError("this is below minimum_reserve; raise it", key)

    def _check_outlook(self) -> None:
        remedies = dict.fromkeys(["replicates_from", "warm_up_days"], "remove it")
        remedies["reliabilities"] = "give capacities_ml and demands_ml"
        for key, remedy in remedies.items():
            if key in self.model_fields_set:
                raise SettingsError(f"an outlook has no use for this; {remedy}", key)
        if self.years is None and self.months is None:
            raise SettingsError("say how far to look ahead, as months = 6 or years = 5", "years")
        if self.years and self.months:
            raise SettingsError("give months or years, and not both", "months")
        if self.reservoir.initial_storage is None:
            raise SettingsError(
                "an outlook starts from today's level; give it as a share of the capacity, as 0.6",
                "reservoir.initial_storage",
            )
