"""The stage that a model's `weather` table describes: evaporation, interception and snow."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, check_known, under, unknown
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.settings import Location
from gilgai.ensemble.core.terms import Component, Method, Rule, Values, beneath
from gilgai.ensemble.surface.block import RESOLVES_STORMS, WeatherBlock
from gilgai.ensemble.surface.coefficients import canopy_lengths, rain_factor, zone_rows
from gilgai.ensemble.surface.numbers import AREA_FRACTION, GROUPS, NUMBERS
from gilgai.ensemble.surface.stage import ForcingStage
from gilgai.ensemble.surface.zones import ZoneMap, Zones
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather import loop

# The first of each is the default.
METHODS = {
    "evaporation": tuple(loop.EVAPORATION),
    "interception": tuple(loop.INTERCEPTION),
    "snow": tuple(loop.SNOW),
}
_ACTS_ON = {
    "rain_gradient": "elevation",
    "lapse_rate": "elevation",
    "dew_point_lapse_rate": "elevation",
    "aspect": "slope",
}
_AREA_TOLERANCE = 0.002  # lets thirds be written as 0.333
_CANOPY = Method(
    2,
    {
        2: "Rutter's canopy lost too much of any rain that is coarser than hourly, and a model's "
        "own store intercepted the rest again"
    },
)
CAPACITY = "interception_capacity"
_CANOPY_STORE = re.compile("intercept|canopy", re.IGNORECASE)
_TWICE = "rain would be intercepted twice, by Rutter's canopy and by the model's own store"
_WITHOUT_RUTTER = 'remove interception = "rutter" from the weather table'


def lines_for(methods: Collection[str]) -> str:
    """The lines of a job that choose any of these methods."""
    pairs = ((key, name) for key, names in METHODS.items() for name in names if name in methods)
    return " or ".join(f'{key} = "{name}"' for key, name in pairs)


class WeatherSteps(ForcingStage):
    """The chosen methods run as one kernel, in each zone.

    For a model that has no `zone_map`, zones are bands with a share of the area.
    """

    name = "weather"
    gives = ("rain", "pet")

    def __init__(
        self,
        table: Mapping[str, Any],
        zones: Zones,
        model_needs: Collection[str],
        zone_map: ZoneMap | None,
    ) -> None:
        self.chosen = {key: table.get(key, names[0]) for key, names in METHODS.items()}
        for key, name in self.chosen.items():
            check_known("method", name, METHODS[key], f"weather.{key}")
        groups = [group for group in GROUPS if not group.methods or self.uses(*group.methods)]
        site = {name: about for group in groups for name, about in group.site.items()}
        cover = {name: about for group in groups for name, about in group.cover.items()}
        numbers = {key: value for key, value in table.items() if key not in METHODS}
        for prefix, stated in {"weather": numbers, **zones.tables}.items():
            with under(prefix):
                self._refuse_unused(stated)
        for key in numbers:
            if key not in NUMBERS:
                problem = unknown("key", key, [*METHODS, *site, *cover])
                if key == "latitude":
                    problem = "this belongs to the catchment; move it there"
                raise SettingsError(problem, f"weather.{key}")

        self._zones, self._zone_map = zones, zone_map
        self._zone_names = zone_map.names if zone_map else zones.names or (None,)
        self._is_banded = bool(zones.names) and not zone_map
        # The numbers that a zone may set, and those that a vegetation may too.
        self.of_site = site | AREA_FRACTION if self._is_banded else site
        self.of_plants = cover

        self._gives_demand = "pet" in model_needs
        reads_pet = self.uses("recorded") and (self._gives_demand or self.uses("rutter"))
        self.needs = ("rain", "pet") if reads_pet else ("rain",)
        self.takes_temperature = "lapse_rate" in site
        self.parameters = {f"weather.{name}": about for name, about in (site | cover).items()}
        self.nested_numbers = {f"weather.{key}": value for key, value in numbers.items()}
        self.replaces = (CAPACITY,) if self.uses("rutter") else ()
        self.outputs = {name: about for group in groups for name, about in group.outputs.items()}
        stores = [name for group in groups for name in group.state]
        self.state_names = list(itertools.product(range(len(self._zone_names)), stores))
        each = 1.5e-8 if self.uses(*loop.NEED_WHOLE_AIR, "rutter") else 3e-9
        self.seconds_per_step = each * len(self._zone_names)

    def uses(self, *methods: str) -> list[str]:
        """Those of these methods that are chosen."""
        return [name for name in self.chosen.values() if name in methods]

    def methods(self) -> dict[str, Method]:
        return {"canopy": _CANOPY} if self.uses("rutter") else {}

    def _refuse_unused(self, table: Mapping[str, Any]) -> None:
        for group in GROUPS:
            stated = [key for key in table if key in group.site or key in group.cover]
            if stated and group.methods and not self.uses(*group.methods):
                problem = f"this needs {lines_for(group.methods)} in the weather table"
                raise SettingsError(f"{problem}; add that, or remove it", stated[0])

    def begin(
        self, values: Values, location: Location, step: int, kept: Collection[str]
    ) -> WeatherBlock:
        zones = [
            zone_rows(self._values_in(zone, values), location, step) | {"share": share}
            for zone, share in zip(self._zone_names, self._shares(values), strict=True)
        ]
        apart = self._zone_map is not None
        return WeatherBlock(self.chosen, zones, self.state_names, kept, apart, self._gives_demand)

    def mean_rain_factor(self, values: Values, location: Location) -> Any:
        """Each member's precipitation over the whole area, as a multiple of the recorded rain."""
        factors = [rain_factor(self._values_in(z, values), location) for z in self._zone_names]
        return sum(s * f for s, f in zip(self._shares(values), factors, strict=True))

    def _values_in(self, zone: str | None, values: Values) -> dict[str, Floats]:
        """A zone's numbers, by their short names."""
        return beneath("weather", values) | self._zones.values_in(zone, values)

    def _fractions(self, values: Values) -> tuple[list[Any], Any]:
        """Each band's stated share of the area, or None, and their sum."""
        stated = [values.get(f"zones.{zone}.area_fraction") for zone in self._zone_names]
        nothing = np.zeros_like(values["weather.rain_multiplier"])
        return stated, sum((share for share in stated if share is not None), nothing)

    def _shares(self, values: Values) -> Any:
        """Of the area. A band with no `area_fraction` takes what the others leave."""
        if self._zone_map:
            return self._zone_map.shares(values)
        stated, total = self._fractions(values)
        shares = [np.maximum(1 - total, 0) if share is None else share for share in stated]
        return [share / sum(shares) for share in shares]

    def rules(self, values: Values) -> Iterator[Rule]:
        if self._is_banded:
            _, total = self._fractions(values)
            unstated = [z for z in self._zone_names if f"zones.{z}.area_fraction" not in values]
            short = (total < 1 - _AREA_TOLERANCE) & (not unstated)
            yield Rule(
                short | (total > 1 + _AREA_TOLERANCE) | (len(unstated) > 1),
                f"zones.{(unstated or self._zone_names)[-1]}.area_fraction",
                "give each zone an area_fraction, so that they add up to 1; one may leave it out, "
                "and takes the rest",
            )
        if self.uses("penman_monteith"):
            for zone in self._zone_names:
                canopy = self._values_in(zone, values)
                yield Rule(
                    sum(canopy_lengths(canopy)) >= canopy["canopy_height"],
                    f"zones.{zone}.canopy_height" if zone else "weather.canopy_height",
                    "make it more than displacement_height and roughness_length together",
                )

    def idle_keys(self, stated: Collection[str]) -> dict[str, str]:
        """Those that lack the number on which they act, given the paths of all that are stated."""
        names = {p: p.rpartition(".")[2] for p in stated if p.startswith(("weather.", "zones."))}
        return {
            path: f"no {_ACTS_ON[name]} is given in the weather table or a zone"
            for path, name in names.items()
            if name in _ACTS_ON and _ACTS_ON[name] not in names.values()
        }

    def check_aspects(self, stated: Mapping[str, Any]) -> None:
        """The way that a slope faces decides its sunlight, and cannot be guessed."""
        for zone in self._zone_names:
            tables = [f"zones.{zone}", "weather"]
            slopes = [f"{table}.slope" for table in tables if f"{table}.slope" in stated]
            has_aspect = any(f"{table}.aspect" in stated for table in tables)
            if slopes and np.any(stated[slopes[0]] != 0) and not has_aspect:
                problem = "say which way it faces: add `aspect`, in degrees clockwise from north"
                raise SettingsError(problem, f"model.{slopes[0]}")


def check_storm_intensity(stated: Collection[str], rain_step: int) -> None:
    for path in stated:
        if path.endswith(".storm_intensity") and rain_step <= RESOLVES_STORMS:
            problem = "rain that is hourly or finer shows its own intensity; remove this"
            raise SettingsError(problem, f"model.{path}")


def check_one_canopy(
    model: Component, given: Mapping[str, Any], key_of: Callable[[str], str]
) -> None:
    """Rutter's canopy takes the place of a model's own interception store.

    `given` has numbers, arrays or distributions by path, and NaN for what is inherited.
    """
    capacity = model.parameters.get(CAPACITY)
    has_canopy = capacity or any(map(_CANOPY_STORE.search, model.outputs))
    if has_canopy and not (capacity and capacity.limits.hold(0)):  # as a user's model may
        remedy = f"give the model a parameter {CAPACITY} that may be 0, or {_WITHOUT_RUTTER}"
        raise SettingsError(f"{_TWICE}; {remedy}", "model.weather.interception")
    for path, value in given.items():
        if path.rpartition(".")[2] != CAPACITY:
            continue
        if isinstance(value, Distribution) or np.any(value != 0):
            remedy = f"set this to 0 and give canopy_capacity in its place, or {_WITHOUT_RUTTER}"
            raise SettingsError(f"{_TWICE}; {remedy}", f"model.{key_of(path)}")
