"""Input zones, and the vegetation that they share. Both are named tables of numbers."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from gilgai.ensemble.core.errors import SettingsError, under, unknown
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
        found: dict[str, Parameter] = {}
        has_weather = bool(of_site)
        rooted = ["root_profile"] if "root_depth" in of_plants else []
        for name, table in self._vegetation.items():
            found |= _declared("vegetation", name, table, of_plants, rooted, has_weather)
            with under(f"vegetation.{name}"):
                if {"root_profile", "root_depth"} <= table.keys():
                    raise SettingsError("give this or root_depth, not both", "root_profile")
                _root_profile(table)
        for name, table in self._zones.items():
            known = {**of_site, **of_plants}
            found |= _declared("zones", name, table, known, ["vegetation"], has_weather)
            if "vegetation" in table and table["vegetation"] not in list(self._vegetation):
                problem = unknown("vegetation", table["vegetation"], self._vegetation)
                raise SettingsError(problem, f"zones.{name}.vegetation")
        return found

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


def _declared(
    kind: str,
    name: str,
    table: Mapping[str, Any],
    known: Mapping[str, Parameter],
    other_keys: list[str],
    has_weather: bool,
) -> dict[str, Parameter]:
    if not known:
        raise SettingsError("this model has no use for these without [model.weather]", kind)
    with under(kind):
        check_path_part(name)
    for key in table:
        if key not in known and key not in other_keys:
            problem = unknown("key", key, [*known, *other_keys])
            if key in AREA_FRACTION and kind == "zones":
                problem = "the planes and channels set each zone's area; remove this"
            elif key in NUMBERS and not has_weather:
                problem = "this needs a [model.weather] table; add one, or remove it"
            raise SettingsError(problem, f"{kind}.{name}.{key}")
    return {
        f"{kind}.{name}.{key}": dataclasses.replace(about, typical=None, search=None)
        for key, about in known.items()
    }
