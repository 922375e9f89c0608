"""Input zones, and the vegetation that they share. Both are named tables of numbers."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.core.parameters import Parameter
from gilgai.ensemble.core.settings import RootProfile, Settings, check_path_part
from gilgai.ensemble.surface.numbers import AREA_FRACTION, NUMBERS
from gilgai.kernels.memory import Floats

Tables = Mapping[str, Mapping[str, Any]]


class _Roots(Settings):
    root_profile: RootProfile | None = None


class Zones:
    """A zone's own numbers come first, and then its vegetation's. The rest are the model's."""

    def __init__(
        self,
        zones: Tables,
        vegetation: Tables,
        of_site: Mapping[str, Parameter],
        of_plants: Mapping[str, Parameter],
    ) -> None:
        self.names, self._has_weather = tuple(zones), bool(of_site)
        self.parameters: dict[str, Parameter] = {}
        self._given: dict[str, Any] = {}
        self._vegetation = {name: table.get("vegetation") for name, table in zones.items()}
        self._root_profiles = {}
        for name, table in vegetation.items():
            rooted = ["root_profile"] if "root_depth" in of_plants else []
            self._declare("vegetation", name, table, of_plants, rooted)
            with under(f"vegetation.{name}"):
                if {"root_profile", "root_depth"} <= table.keys():
                    raise SettingsError("give this or root_depth, not both", "root_profile")
                roots = _Roots.parse({key: table.get(key) for key in rooted})
            self._root_profiles[name] = roots.root_profile
        for name, table in zones.items():
            self._declare("zones", name, table, {**of_site, **of_plants}, ["vegetation"])
            if "vegetation" in table and table["vegetation"] not in list(vegetation):
                problem = unknown("vegetation", table["vegetation"], vegetation)
                raise SettingsError(problem, f"zones.{name}.vegetation")

    def _declare(
        self,
        kind: str,
        name: str,
        table: Mapping[str, Any],
        known: Mapping[str, Parameter],
        other_keys: list[str],
    ) -> None:
        if not known:
            raise SettingsError("this model has no use for these without [model.weather]", kind)
        with under(kind):
            check_path_part(name)
        for key, about in known.items():
            unset = dataclasses.replace(about, typical=None, search=None)
            self.parameters[f"{kind}.{name}.{key}"] = unset
        for key, value in table.items():
            if key in known:
                self._given[f"{kind}.{name}.{key}"] = value
            elif key not in other_keys:
                problem = unknown("key", key, [*known, *other_keys])
                if key in AREA_FRACTION and kind == "zones":
                    problem = "the planes and channels set each zone's area; remove this"
                elif key in NUMBERS and key not in AREA_FRACTION and not self._has_weather:
                    problem = "this needs a [model.weather] table; add one, or remove it"
                raise SettingsError(problem, f"{kind}.{name}.{key}")

    @property
    def unused_vegetation(self) -> list[str]:
        return [name for name in self._root_profiles if name not in self._vegetation.values()]

    def numbers(self) -> Iterator[tuple[str, Any]]:
        return iter(self._given.items())

    def own(self, zone: str | None, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """The numbers that a zone or its vegetation sets, by their short names."""
        prefixes = [f"vegetation.{self._vegetation[zone]}.", f"zones.{zone}."] if zone else []
        return {
            path.removeprefix(prefix): value
            for prefix in prefixes
            for path, value in values.items()
            if path.startswith(prefix)
        }

    def root_profile(self, zone: str | None) -> Any:
        return self._root_profiles.get(self._vegetation[zone] or "") if zone else None
