"""A model's `weather` table: the methods chosen, and their numbers in each zone."""

import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.core.parameters import Parameter
from gilgai.ensemble.core.terms import Method, Rule, Values
from gilgai.ensemble.surface.numbers import AREA_FRACTION, GROUPS, NUMBERS
from gilgai.ensemble.surface.zones import Tables, Zones
from gilgai.ensemble.timeseries.steps import HOUR
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather import loop

# The first of each is the default.
METHODS = {
    "evaporation": tuple(loop.EVAPORATION),
    "interception": tuple(loop.INTERCEPTION),
    "snow": tuple(loop.SNOW),
}
RESOLVES_STORMS = HOUR  # the longest step of rain that the canopy takes as it stands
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


def lines_for(methods: Collection[str]) -> str:
    """The lines of a job that choose any of these methods."""
    pairs = ((key, name) for key, names in METHODS.items() for name in names if name in methods)
    return " or ".join(f'{key} = "{name}"' for key, name in pairs)


class WeatherSteps:
    """In a model that places no zones of its own, zones are bands with a share of the area."""

    def __init__(
        self,
        table: Mapping[str, Any],
        zones: Tables,
        vegetation: Tables,
        placed_zones: tuple[str | None, ...],
        plant_parameters: Mapping[str, Parameter],
    ) -> None:
        self.methods = {key: table.get(key, names[0]) for key, names in METHODS.items()}
        for key, name in self.methods.items():
            if name not in METHODS[key]:
                raise SettingsError(unknown("method", name, METHODS[key]), f"weather.{key}")
        groups = [group for group in GROUPS if not group.methods or self.uses(*group.methods)]
        site = {name: about for group in groups for name, about in group.site.items()}
        cover = {name: about for group in groups for name, about in group.cover.items()}
        self._given = {key: value for key, value in table.items() if key not in METHODS}
        tables = {
            "weather": self._given,
            **{f"zones.{name}": own for name, own in zones.items()},
            **{f"vegetation.{name}": own for name, own in vegetation.items()},
        }
        for key, own in tables.items():
            with under(key):
                self._refuse_unused(own)
        for key in self._given:
            if key not in NUMBERS:
                problem = unknown("key", key, [*METHODS, *site, *cover])
                if key == "latitude":
                    problem = "this belongs to the catchment; move it there"
                raise SettingsError(problem, f"weather.{key}")

        self.parameters = {f"weather.{name}": about for name, about in (site | cover).items()}
        self.outputs = {name: about for group in groups for name, about in group.outputs.items()}
        self.is_banded = bool(zones) and not placed_zones
        of_site = site | (AREA_FRACTION if self.is_banded else {})
        self.zones = Zones(zones, vegetation, of_site, {**cover, **plant_parameters})
        self.zone_names = placed_zones or self.zones.names or (None,)
        stores = [name for group in groups for name in group.state]
        self.state_names = [(zone, name) for zone in range(len(self.zone_names)) for name in stores]
        each = 1.5e-8 if self.uses(*loop.NEED_WHOLE_AIR, "rutter") else 3e-9
        self.seconds_per_step = each * len(self.zone_names)

    def uses(self, *methods: str) -> list[str]:
        """Those of these methods that are chosen."""
        return [name for name in self.methods.values() if name in methods]

    def revised(self) -> dict[str, Method]:
        """The chosen methods that have revisions of their own."""
        return {"canopy": _CANOPY} if self.uses("rutter") else {}

    def _refuse_unused(self, table: Mapping[str, Any]) -> None:
        for group in GROUPS:
            for key in table if group.methods and not self.uses(*group.methods) else ():
                if key in group.site or key in group.cover:
                    problem = f"this needs {lines_for(group.methods)} in the weather table"
                    raise SettingsError(f"{problem}; add that, or remove it", key)

    def numbers(self) -> Iterator[tuple[str, Any]]:
        return ((f"weather.{key}", value) for key, value in self._given.items())

    def own(self, zone: str | None, values: Values) -> dict[str, Floats]:
        """A zone's numbers, by their short names."""
        shared = {p.removeprefix("weather."): values[p] for p in self.parameters if p in values}
        return shared | self.zones.own(zone, values)

    def _fractions(self, values: Values) -> tuple[list[Any], Any]:
        """Each band's stated share of the area, or None, and their sum."""
        stated = [values.get(f"zones.{zone}.area_fraction") for zone in self.zone_names]
        nothing = np.zeros_like(values["weather.rain_multiplier"])
        return stated, functools.reduce(np.add, [s for s in stated if s is not None], nothing)

    def band_shares(self, values: Values) -> list[Floats]:
        """A band with no `area_fraction` takes what the others leave."""
        stated, total = self._fractions(values)
        shares = [np.maximum(1 - total, 0) if share is None else share for share in stated]
        return [share / functools.reduce(np.add, shares) for share in shares]

    def rules(self, values: Values) -> Iterator[Rule]:
        if self.is_banded:
            stated, total = self._fractions(values)
            unstated = [
                z for z, share in zip(self.zone_names, stated, strict=True) if share is None
            ]
            short = (total < 1 - _AREA_TOLERANCE) & (not unstated)
            yield Rule(
                short | (total > 1 + _AREA_TOLERANCE) | (len(unstated) > 1),
                f"zones.{(unstated or self.zone_names)[-1]}.area_fraction",
                "give each zone an area_fraction, so that they add up to 1; one may leave it out, "
                "and takes the rest",
            )
        for zone in self.zone_names if self.uses("penman_monteith") else ():
            own = self.own(zone, values)
            yield Rule(
                sum(canopy_lengths(own)) >= own["canopy_height"],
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
        for zone in self.zone_names:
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


def canopy_lengths(own: Values) -> tuple[Floats, Floats]:
    """The displacement height and the roughness length for momentum, m."""
    height = own["canopy_height"]
    return own.get("displacement_height", 2 / 3 * height), own.get(
        "roughness_length", 0.123 * height
    )
