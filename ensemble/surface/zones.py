"""Input zones, and the vegetation that they share. Both are named tables of numbers."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from gilgai.ensemble.core.errors import SettingsError, check_known, under, unknown
from gilgai.ensemble.core.parameters import Parameter
from gilgai.ensemble.core.settings import RootProfile, Settings, check_path_part
from gilgai.ensemble.core.terms import Values, beneath
from gilgai.ensemble.surface.numbers import AREA_FRACTION, NUMBERS
from gilgai.kernels.memory import Floats

Tables = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class ZoneMap:
    """The zones of a model that places them. Its kernel also takes (steps, zones, members)."""

    names: tuple[str | None, ...]  # None is land in no zone
    shares: Callable[[Values], Floats]  # of the area, as (zones, members)
    plant_parameters: Mapping[str, Parameter]  # of the model, which a vegetation may set


class _Roots(Settings):
    root_profile: RootProfile | None = None


class Zones:
    """A zone's own numbers come first, and then its vegetation's. The rest are the model's."""

    def __init__(self, zones: Tables, vegetation: Tables) -> None:
        self.names, self._zones, self._vegetation = tuple(zones), zones, vegetation
        self.tables = {f"vegetation.{name}": table for name, table in vegetation.items()}
        self.tables |= {f"zones.{name}": table for name, table in zones.items()}

    def parameters(
        self, of_site: Mapping[str, Parameter], of_plants: Mapping[str, Parameter]
    ) -> dict[str, Parameter]:
        """Check the tables against the numbers that they may set, and give those by path."""
        found, rooted = {}, ["root_profile"] if "root_depth" in of_plants else []
        for prefix, table in self.tables.items():
            kind, _, name = prefix.partition(".")
            known = {**of_site, **of_plants} if kind == "zones" else of_plants
            other_keys = ["vegetation"] if kind == "zones" else rooted
            if not known:
                raise SettingsError("this model has no use for these without [model.weather]", kind)
            with under(kind):
                check_path_part(name)
            with under(prefix):
                self._check(table, [*known, *other_keys], bool(of_site))
            for key, about in known.items():
                found[f"{prefix}.{key}"] = dataclasses.replace(about, typical=None, search=None)
        return found

    def _check(self, table: Mapping[str, Any], keys: list[str], has_weather: bool) -> None:
        for key in table:
            if key not in keys:
                problem = unknown("key", key, keys)
                if key in AREA_FRACTION and "vegetation" in keys:  # a zone's table
                    problem = "the planes and channels set each zone's area; remove this"
                elif key in NUMBERS and not has_weather:
                    problem = "this needs a [model.weather] table; add one, or remove it"
                raise SettingsError(problem, key)
        if {"root_profile", "root_depth"} <= table.keys():
            raise SettingsError("give this or root_depth, not both", "root_profile")
        if "root_profile" in table:
            _root_profile(table)
        if "vegetation" in table:
            check_known("vegetation", table["vegetation"], list(self._vegetation), "vegetation")

    @property
    def unused_vegetation(self) -> list[str]:
        used = [table.get("vegetation") for table in self._zones.values()]
        return [name for name in self._vegetation if name not in used]

    def numbers(self) -> dict[str, Any]:
        """By path, as the tables state them."""
        return {
            f"{prefix}.{key}": value
            for prefix, table in self.tables.items()
            for key, value in table.items()
            if key not in ("vegetation", "root_profile")
        }

    def values_in(self, zone: str | None, values: Values) -> dict[str, Floats]:
        """The numbers that a zone or its vegetation sets, by their short names."""
        if not zone:
            return {}
        vegetation = self._zones[zone].get("vegetation")
        return beneath(f"vegetation.{vegetation}", values) | beneath(f"zones.{zone}", values)

    @functools.cached_property
    def root_profiles(self) -> dict[str | None, Any]:
        """By zone: that of its vegetation, or None."""
        return {
            name: _root_profile(self._vegetation.get(table.get("vegetation", ""), {}))
            for name, table in self._zones.items()
        }


def _root_profile(vegetation: Mapping[str, Any]) -> Any:
    return _Roots.parse({"root_profile": vegetation.get("root_profile")}).root_profile
