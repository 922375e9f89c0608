"""A study's `reservoir` table."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.core.settings import (
    BY_MONTH,
    Days,
    Metres,
    Names,
    Settings,
    by_month,
    in_unit,
    one_of,
)
from gilgai.ensemble.generators.weather.scenarios import EVAPORATIONS
from gilgai.ensemble.network.reservoir.sizes import check_lake
from gilgai.ensemble.timeseries.areas import check_area

_SUM_TOLERANCE = 0.001  # lets twelfths be written as 0.0833
_LAKE_TABLE = ("storages_ml", "areas_km2", "levels_m")


def _has_unit(value: Any) -> bool:
    return isinstance(value, str)


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        raise SettingsError(f"{value:g} is not from 0 to 1; write 60% as 0.6")
    return value


def _pattern(fractions: tuple[float, ...]) -> tuple[float, ...]:
    if len(fractions) != 12 or abs(sum(fractions) - 1) > _SUM_TOLERANCE:
        problem = f"these {len(fractions)} fractions sum to {sum(fractions):.6g}"
        raise SettingsError(f"{problem}; give twelve, from January, that sum to 1")
    return fractions


def _areas(given: Any) -> Any:
    def area(value: Any) -> float:
        if not (km2 := to_number(value, "km2")) > 0:
            raise SettingsError("give an area above 0")
        check_area(km2)
        return km2

    return {k: area(v) for k, v in given.items()} if isinstance(given, dict) else area(given)


def _evaporation(given: Any) -> Any:
    if isinstance(given, str) and not given[:1].isdigit():
        if given not in EVAPORATIONS:
            raise SettingsError(unknown("column", given, EVAPORATIONS))
        return given
    depths = [to_number(value, "mm/day") for value in by_month(given)]
    if not all(0 <= depth <= 30 for depth in depths):
        raise SettingsError("give mm a day, from 0 to 30")
    return depths


Share = Annotated[float, AfterValidator(_share), in_unit("1")]
Volume = Annotated[float, Field(ge=0, le=1e15), in_unit("ML")]
AnnualVolume = Annotated[float, Field(ge=0, le=1e15), in_unit("ML/year")]
_DailyVolume = Annotated[float, Field(ge=0, le=1e15), in_unit("ML/day")]
_Evaporation = Annotated[str | tuple[float, ...], BeforeValidator(_evaporation)]
_POINTS = Field(max_length=200)


def _check_table(columns: dict[str, Sequence[float]], strict: Sequence[str]) -> None:
    first, *_ = columns
    for key, values in columns.items():
        if len(values) != len(columns[first]) or len(values) < 2:
            problem = f"this has {len(values)} number(s); give one for each of {first}"
            raise SettingsError(f"{problem}, and at least two", key)
        for row, (before, after) in enumerate(itertools.pairwise(values), start=2):
            if after < before or (after == before and key in strict):
                problem = f"{after:g} follows {before:g} at place {row}"
                raise SettingsError(f"{problem}; list the table from the bottom up, rising", key)


class Restriction(Settings):
    below: Share
    supply: Share
    max_share_of_years: Share | None = None
    max_share_of_time: Share | None = None
    max_days: Days | None = None

    @property
    def is_limited(self) -> bool:
        return {self.max_share_of_years, self.max_share_of_time, self.max_days} != {None}


class SpillwayRating(Settings):
    levels_m: Annotated[tuple[Metres, ...], _POINTS]
    flows_m3s: Annotated[tuple[Annotated[float, in_unit("m3/s")], ...], _POINTS]

    @model_validator(mode="after")
    def _rises_from_the_crest(self) -> Self:
        _check_table({"levels_m": self.levels_m, "flows_m3s": self.flows_m3s}, ["levels_m"])
        if self.flows_m3s[0] != 0 or self.flows_m3s[-1] == 0:
            raise SettingsError("start with 0, at the crest, and rise from there", "flows_m3s")
        return self


class Reservoir(Settings):
    name: Annotated[str, Field(min_length=1, max_length=80)] | None = None
    inflow_from: Names = ()
    catchment_km2: Annotated[float | dict[str, float], BeforeValidator(_areas)] | None = None
    abstraction_ml: Annotated[tuple[_DailyVolume, ...], BY_MONTH] = (0.0,)

    storages_ml: Annotated[tuple[Volume, ...], _POINTS] = ()
    areas_km2: Annotated[tuple[Annotated[float, Field(ge=0), in_unit("km2")], ...], _POINTS] = ()
    levels_m: Annotated[tuple[Metres, ...], _POINTS] = ()
    lake_in_catchment: bool = True
    lake_evaporation: _Evaporation | None = None
    pan_coefficient: Annotated[float, Field(gt=0, le=2), in_unit("1")] = 0.7
    seepage: Annotated[float, Field(ge=0, le=1e4), in_unit("mm/day")] = 0.0
    seepage_ml: _DailyVolume = 0.0
    dead_storage_ml: Volume = 0.0
    sediment_ml: AnnualVolume = 0.0
    initial_storage: Share | None = None
    spillway: SpillwayRating | None = None

    demand_pattern: Annotated[tuple[Share, ...], AfterValidator(_pattern)] | None = None
    demand_growth: Annotated[float, Field(ge=-0.2, le=0.2), in_unit("1")] = 0.0
    restrictions: Annotated[tuple[Restriction, ...], Field(max_length=10)] = ()
    minimum_reserve: Share = 0.0
    environmental_ml: Annotated[tuple[_DailyVolume, ...], BY_MONTH] = (0.0,)
    environmental_share: Share = 0.0
    step: Annotated[str, one_of("step", "daily", "monthly")] = "daily"

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.storages_ml or self.areas_km2 or self.levels_m:
            columns = {"storages_ml": self.storages_ml, "areas_km2": self.areas_km2}
            levels = {"levels_m": self.levels_m} if self.levels_m else {}
            _check_table({**columns, **levels}, ["storages_ml", "levels_m"])
            if self.storages_ml[0] != 0:
                raise SettingsError("start the table at 0, the bed of the lake", "storages_ml")
        else:
            for key in ("lake_evaporation", "pan_coefficient", "seepage", "lake_in_catchment"):
                if key in self.stated():
                    raise SettingsError("this needs a lake; give storages_ml and areas_km2", key)
        for number, (milder, harsher) in enumerate(itertools.pairwise(self.restrictions), start=1):
            if harsher.below >= milder.below or harsher.supply > milder.supply:
                problem = "list the steps from the mildest, each lower and supplying no more"
                raise SettingsError(problem, f"restrictions.{number}")
        with under("catchment_km2"):
            self._check_areas()
        if self.spillway:
            with under("spillway.levels_m"):
                self._check_spillway(self.spillway.levels_m)
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _lake_can_be(cls, table: Any, parse: Callable[[Any], Self]) -> Self:
        """Only the table as it was written tells which numbers have their unit."""
        reservoir = parse(table)
        if isinstance(table, Mapping) and reservoir.has_lake:
            bare = {key for key in _LAKE_TABLE if not any(map(_has_unit, table.get(key, ())))}
            check_lake(reservoir.storages_ml, reservoir.areas_km2, reservoir.levels_m, bare)
        return reservoir

    def _check_areas(self) -> None:
        if isinstance(self.catchment_km2, dict):
            for name in self.catchment_km2:
                if self.inflow_from and name not in self.inflow_from:
                    raise SettingsError(unknown("inflow", name, self.inflow_from))
        elif self.catchment_km2 and len(self.inflow_from) > 1:
            raise SettingsError(f"give a table by catchment, as {{ {self.inflow_from[0]} = 120 }}")

    def _check_spillway(self, levels: Sequence[float]) -> None:
        if not self.levels_m:
            raise SettingsError("give the reservoir levels_m, storages_ml and areas_km2 too")
        if not self.levels_m[0] < levels[0] < levels[-1] <= self.levels_m[-1]:
            table = f"levels_m, {self.levels_m[0]:g} to {self.levels_m[-1]:g} m"
            raise SettingsError(f"these must lie within the reservoir's {table}; extend it")

    @property
    def has_lake(self) -> bool:
        return bool(self.storages_ml)

    @property
    def has_rules(self) -> bool:
        """Whether anything but the demand takes water from it, or holds it back."""
        losses = self.seepage_ml, self.dead_storage_ml, self.sediment_ml, self.environmental_share
        others = self.has_lake, self.restrictions, self.minimum_reserve, *self.environmental_ml
        return any([*losses, *others])

    def area_of(self, catchment: str) -> float | None:
        """The area of a catchment that drains to the dam, if that is not the gauge's."""
        areas = self.catchment_km2
        return areas.get(catchment) if isinstance(areas, dict) else areas
