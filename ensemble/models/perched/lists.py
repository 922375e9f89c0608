"""The slope's lists of numbers, each item of which has a path."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.parameters import Parameter
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.perched import settings as keys
from gilgai.kernels.memory import Floats

_LONGEST = 1000
_BOTTOMS = "conductivity_layer_bottoms"


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


class Lists:
    """A lone number or distribution in place of a list is one parameter that all items share."""

    def __init__(self, settings: keys.PerchedSettings) -> None:
        self.paths: dict[str, list[str]] = {}
        self.parameters: dict[str, Parameter] = {}
        self.given: dict[str, Any] = {}
        self._stated = dict(settings) | {f"start.{key}": v for key, v in settings.start}
        starts = {key: p for key, p in keys.STARTS.items() if self._stated[key] is not None}
        self.segments = self._declare_group(keys.BY_SEGMENT | starts, "segment")
        self._declare_group(keys.RETENTION, "retention layer")

        bottoms = self._stated[_BOTTOMS]
        about = dict(keys.CONDUCTIVITY)
        bottom = about.pop(_BOTTOMS)
        usual = len(bottoms) if _is_list(bottoms) else 0
        layers = self._declare_group(about, "conductivity layer", usual)
        if bottoms is None and layers == 1:
            self._stated[_BOTTOMS] = bottoms = ()
        count = len(keys.TOKOMARU[_BOTTOMS]) if bottoms is None else usual
        if count not in (layers - 1, layers) or not (bottoms is None or _is_list(bottoms)):
            problem = f"list the depth of the base of each of the {layers} conductivity layers"
            raise SettingsError(f"{problem}; the last may be left out", _BOTTOMS)
        self._declare(_BOTTOMS, bottom, count)

    def _declare_group(self, group: Mapping[str, Parameter], item: str, usual: int = 0) -> int:
        """Lists that must be equally long. Gives their length."""
        lengths = {key: len(self._stated[key]) for key in group if _is_list(self._stated[key])}
        defaults = {key: len(keys.TOKOMARU[key]) for key in group if key in keys.TOKOMARU}
        first, count = next(iter((lengths or defaults).items()))
        if not lengths and usual and self._stated[first] is not None:
            count = usual
        if not 1 <= count <= _LONGEST:
            raise SettingsError(f"list 1 to {_LONGEST:,} numbers, one for each {item}", first)
        for key, about in group.items():
            length = (
                defaults.get(key, count) if self._stated[key] is None else lengths.get(key, count)
            )
            if length != count:
                whose = "its default" if self._stated[key] is None else "it"
                problem = f"{whose} has {length} numbers, but {first} has {count}"
                raise SettingsError(f"{problem}; give one for each {item}, or one for all", key)
            self._declare(key, about, count)
        return count

    def _declare(self, key: str, about: Parameter, count: int) -> None:
        stated = self._stated[key]
        if stated is not None and not _is_list(stated):
            self.paths[key], self.parameters[key], self.given[key] = [key] * count, about, stated
            return
        self.paths[key] = [f"{key}.{index}" for index in range(count)]
        if stated is None:
            typical = keys.TOKOMARU.get(key, [about.typical] * count)
            for path, value in zip(self.paths[key], typical, strict=True):
                self.parameters[path] = dataclasses.replace(about, typical=value)
        else:
            self.parameters |= dict.fromkeys(self.paths[key], about)
            self.given |= dict(zip(self.paths[key], stated, strict=True))

    def of(self, key: str, values: Values) -> Floats:
        """A list's values, as (items, members)."""
        width = len(values["max_substep"])
        return np.reshape([values[path] for path in self.paths[key]], (-1, width))
