"""Scenarios, and their changes of climate, applied to weather that is otherwise the same."""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.settings import BY_MONTH, DISTINCT, ONE_OR_MORE, Settings, in_unit
from gilgai.ensemble.generators.rain.generator import Weather
from gilgai.ensemble.generators.weather.quantile_mapping import RainMapping
from gilgai.kernels.memory import Floats, Integers, padded

BASELINE = "baseline"
EVAPORATIONS = ("pet", "pan", "lake_evaporation")
HEAVY_SHARE = 0.05  # of the record's days with 1 mm or more
_LEAST_LIGHT_FACTOR = 0.25

# The least and greatest factors that anyone would mean for a whole year. A month may go further.
_PLAUSIBLE = {"rain": (0.4, 2.0), "evaporation": (0.5, 1.5)}
_LEAST_MONTHLY_EVAPORATION = 0.25
_GREATEST_FACTOR = 5.0
_CLIMATE_FORMS = {
    "rain": "the factor, as rain = 0.9",
    "evaporation": "the factor, as evaporation = 1.05",
    "warming": "the degrees, as warming = 2",
}


def _not_a_factor(factor: float, key: str = "") -> SettingsError:
    """Whoever wrote 0.05, 5 or -5 most likely meant 5%."""
    percent = abs(factor) * 100 if abs(factor) < 1 else abs(factor)
    if not 0 < percent < 50:
        percent = 10
    more, less = 1 + percent / 100, 1 - percent / 100
    return SettingsError(
        f"this multiplies the recorded climate, and a factor of {factor:g} is beyond any likely "
        f"change; write {more:g} for {percent:g}% more, or {less:g} for {percent:g}% less",
        key,
    )


def _possible(factor: float) -> float:
    if not 0 < factor <= _GREATEST_FACTOR:
        raise _not_a_factor(factor)
    return factor


_Factor = Annotated[float, in_unit("1"), AfterValidator(_possible)]
_Factors = Annotated[tuple[_Factor, ...], Field(min_length=1, max_length=15), ONE_OR_MORE, DISTINCT]


class Scenario(Settings):
    """Its own keys change the climate. Any other names one of the model's numbers."""

    model_config = ConfigDict(extra="allow")

    rain: Annotated[tuple[_Factor, ...], BY_MONTH] = (1.0,)
    evaporation: Annotated[tuple[_Factor, ...], BY_MONTH] = (1.0,)
    warming: Annotated[float, Field(ge=-10, le=15), in_unit("delta_degC")] = 0.0
    heavy_rain_per_degree: Annotated[float, Field(ge=0, le=0.3), in_unit("1")] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        """Which other keys are known depends on the model, so the study checks them."""
        for key, form in _CLIMATE_FORMS.items():
            if isinstance(table, Mapping) and isinstance(table.get(key), Mapping):
                problem = f"a change of climate takes no table; give {form}"
                raise SettingsError(problem, key)
        return table

    @classmethod
    def restored(cls, table: Mapping[str, Any]) -> Self:
        of_model = {key: value for key, value in table.items() if key not in cls.model_fields}
        return super().restored(table).model_copy(update=of_model)

    @property
    def parameter_changes(self) -> dict[str, Any]:
        """By path: a new value, `{times: x}` or `{plus: x}`, as the job gives it."""
        return dict(_by_path(self.model_extra or {}))

    @property
    def seasonal_warming(self) -> Floats:
        """Each month's warming less the year's, from January."""
        return np.zeros(12)

    @property
    def rain_shape(self) -> Floats | None:
        """As `quantile_mapping.rain_shape` gives it, if wet days change by their rank."""
        return None

    @property
    def climate_keys(self) -> set[str]:
        """Those of its own keys that change anything."""
        changed = {key for key in ("rain", "evaporation") if set(getattr(self, key)) != {1}}
        return changed | {key for key in ("warming", "heavy_rain_per_degree") if getattr(self, key)}


def _by_path(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a path without quotes as nested tables."""
    for key, value in table.items():
        leads_on = isinstance(value, Mapping) and value and not value.keys() & {"times", "plus"}
        if leads_on and not any(isinstance(inner, list) for inner in value.values()):
            yield from _by_path(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


class StressTest(Settings):
    rain: _Factors = (1.0,)
    evaporation: _Factors = (1.0,)

    def scenarios(self) -> dict[str, Scenario]:
        """Every combination but the baseline's."""
        return {
            grid_name(rain, evaporation): Scenario(rain=(rain,), evaporation=(evaporation,))
            for rain, evaporation in itertools.product(self.rain, self.evaporation)
            if grid_name(rain, evaporation) != BASELINE
        }


def check_plausible(scenarios: Mapping[str, Scenario], stress_test: StressTest | None) -> None:
    """Refuse a change that no one means. A stored study that has one can still be read."""
    for variable, (least, greatest) in _PLAUSIBLE.items():
        for name, scenario in scenarios.items():
            factors, key = getattr(scenario, variable), f"scenarios.{name}.{variable}"
            if not least <= (typical := float(np.median(factors))) <= greatest:
                raise _not_a_factor(typical, key)
            if variable == "evaporation" and min(factors) < _LEAST_MONTHLY_EVAPORATION:
                raise _not_a_factor(min(factors), key)
        for factor in getattr(stress_test, variable, ()):
            if not least <= factor <= greatest:
                raise _not_a_factor(factor, f"stress_test.{variable}")


def grid_name(rain: float, evaporation: float) -> str:
    return BASELINE if rain == evaporation == 1 else f"rain x{rain}, evaporation x{evaporation}"


class ClimateChanges:
    """The scenario of each lane. Factors are (12, lanes), from January."""

    def __init__(self, scenarios: Sequence[Scenario], lanes: Integers) -> None:
        self.rain = np.array([np.resize(s.rain, 12) for s in scenarios]).T[:, lanes]
        self.evaporation = np.array([np.resize(s.evaporation, 12) for s in scenarios]).T[:, lanes]
        self.warming = np.array([s.warming for s in scenarios])[lanes]
        heavy_factors = [(1 + s.heavy_rain_per_degree) ** s.warming for s in scenarios]
        self.heavy = np.array(heavy_factors)[lanes]
        self.seasonal_warming = np.array([s.seasonal_warming for s in scenarios]).T[:, lanes]
        self._lanes, self._shapes = lanes, [s.rain_shape for s in scenarios]

    def of(self, lanes: Any) -> Self:
        some = copy.copy(self)
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                setattr(some, name, values[..., lanes])
        return some

    @property
    def maps_quantiles(self) -> bool:
        return any(shape is not None for shape in self._shapes)

    def mapping(self, rain: Floats, months: Integers) -> RainMapping:
        """For a place whose record has these days, with NaN for gaps."""
        is_known = np.isfinite(rain)
        return RainMapping.fitted(rain[is_known], months[is_known], self._shapes, self._lanes)

    @property
    def sharpens(self) -> bool:
        return bool((self.heavy != 1).any())

    def apply(
        self,
        weather: Weather,
        months: Mapping[int, slice],
        heavy_depth: float,
        mapping: RainMapping | None = None,
    ) -> None:
        """Change a year in place, but for the `warming` that all its months share."""
        for month, days in months.items():
            rain = weather["rain"][days]
            if mapping:
                rain *= mapping.factors(month, rain)
            if "temperature" in weather:
                weather["temperature"][days] += self.seasonal_warming[month]
            if self.sharpens:
                is_heavy = rain >= heavy_depth
                totals = (rain * is_heavy).sum(axis=0), (rain * ~is_heavy).sum(axis=0)
                rain *= self.sharpening(is_heavy, *totals)
            rain *= self.rain[month]
            for name in weather.keys() & set(EVAPORATIONS):
                weather[name][days] *= self.evaporation[month]

    def sharpening(self, is_heavy: np.ndarray, heavy: Floats, light: Floats) -> Floats:
        """Factors that keep a month's total: light days give what heavy ones gain, if they can.

        `heavy` and `light` are the month's rain on each kind of day.
        """
        moved = np.minimum((self.heavy - 1) * heavy, (1 - _LEAST_LIGHT_FACTOR) * light)
        moved = np.where(light > 0, moved, 0)
        return 1 + np.where(is_heavy, moved / (heavy + 1e-100), -moved / (light + 1e-100))


def scenario_lanes(
    scenarios: Sequence[Scenario], members: int
) -> tuple[Integers, ClimateChanges | None]:
    """Lanes hold the members under each scenario in turn, and spare ones repeat the last.

    Gives each lane's member, and its change of climate unless there is only the baseline.
    """
    count = members * max(len(scenarios), 1)
    scenario, member = np.divmod(np.minimum(np.arange(padded(count)), count - 1), members)
    return member, ClimateChanges(scenarios, scenario) if len(scenarios) > 1 else None


def heavy_depth(rain: Floats) -> float:
    wet = rain[rain >= 1]
    return float(np.quantile(wet, 1 - HEAVY_SHARE)) if len(wet) else np.inf
