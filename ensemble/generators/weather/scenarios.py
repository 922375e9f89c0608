"""Changes of climate, applied to weather that is otherwise the same."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.settings import BY_MONTH, DISTINCT, ONE_OR_MORE, Settings, in_unit
from gilgai.ensemble.generators.rain.generator import Weather
from gilgai.kernels.memory import Floats, Integers, padded

BASELINE = "baseline"
EVAPORATIONS = ("pet", "pan", "lake_evaporation")
HEAVY_SHARE = 0.05  # of the record's days with 1 mm or more
_LEAST_LIGHT_FACTOR = 0.25

# The least and greatest factors that anyone would mean for a whole year. A month may go further.
_PLAUSIBLE = {"rain": (0.4, 2.0), "evaporation": (0.5, 1.5)}
_LEAST_MONTHLY_EVAPORATION = 0.25
_GREATEST_FACTOR = 5.0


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
    rain: Annotated[tuple[_Factor, ...], BY_MONTH] = (1.0,)
    evaporation: Annotated[tuple[_Factor, ...], BY_MONTH] = (1.0,)
    warming: Annotated[float, Field(ge=-10, le=15), in_unit("delta_degC")] = 0.0
    heavy_rain_per_degree: Annotated[float, Field(ge=0, le=0.3), in_unit("1")] = 0.0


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

    def apply(self, weather: Weather, months: Mapping[int, slice], heavy_depth: float) -> None:
        """Change a year in place, but for its temperature."""
        for month, days in months.items():
            rain = weather["rain"][days]
            if (self.heavy != 1).any():
                rain *= self._sharpening(rain, rain >= heavy_depth)
            rain *= self.rain[month]
            for name in weather.keys() & set(EVAPORATIONS):
                weather[name][days] *= self.evaporation[month]

    def _sharpening(self, rain: Floats, is_heavy: np.ndarray) -> Floats:
        """Factors that keep a month's total: light days give what heavy ones gain, if they can."""
        heavy, light = (rain * is_heavy).sum(axis=0), (rain * ~is_heavy).sum(axis=0)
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
