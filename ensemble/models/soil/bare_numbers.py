"""Bare numbers that no soil has in gilgai's units, but many have in those that papers use.

A number with its unit is always trusted. A range is doubted only if it lies in the other unit as a
whole, so that wide bounds for a search pass.
"""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.ensemble.core.parameters import Parameter, middle
from gilgai.ensemble.models.soil.layers import Layer
from gilgai.ensemble.models.soil.textures import TEXTURES, texture_values

# By key, the size beyond which a number was meant in another unit, and the likeliest unit.
_SMALLEST = {
    "alpha": (0.1, "1/cm"),  # the tightest clays have about 0.15 /m
    "infiltration_capacity": (0.005, "m/s"),
    "min_infiltration": (0.005, "m/s"),
}
_LARGEST = {
    "air_entry_head": (5, "cm"),
    "retention_scale": (15, "cm"),
    "conductivity_scale": (15, "cm"),
    "anaerobiosis_head": (5, "cm"),
    "stress_head": (150, "cm"),
    "wilting_head": (1200, "cm"),
    "depths": (50, "cm"),
    "retention_layer_bottoms": (10, "cm"),
    "conductivity_layer_bottoms": (10, "cm"),
}
_TIGHTEST = 0.005  # mm/day, or 6e-11 m/s
_DEEPEST, _DEEP, _DEEPEST_ROOTS = 50, 15, 10  # m
_SANDY_N, _LEAST_SANDY_ALPHA, _LEAST_SANDY_CONDUCTIVITY = 1.8, 0.3, 15  # 1, 1/m, mm/day
_MM_A_DAY = {"cm/day": 10, "m/day": 1000, "cm/h": 240, "mm/h": 24, "cm/min": 14_400, "cm/s": 864e3}
_REACH = 5  # how far past a limit the other end of a doubted range may lie, as a factor


@dataclass(frozen=True)
class Slip:
    """A bare number that was surely, or else perhaps, meant in another unit."""

    path: str
    number: float
    unit: str  # the likeliest
    reason: str
    is_sure: bool = True

    def text(self, own_unit: str) -> str:
        return (
            f"a bare number is in {own_unit}, and {self.reason}. State its unit, as "
            f'"{self.number:g} {self.unit}", or as "{self.number:g} {own_unit}" if that is meant'
        )


@dataclass(frozen=True)
class _Bare:
    """A number, or the two ends of a range, without their sign."""

    low: float
    high: float
    written: float

    def is_below(self, limit: float) -> bool:
        low = self.low or self.high  # a range may start at zero
        return 0 < math.sqrt(low * self.high) < limit and self.high <= _REACH * limit

    def reaches(self, limit: float) -> bool:
        return self.low * self.high >= limit**2 and self.low >= limit / _REACH


def _bare(given: Any) -> _Bare | None:
    if isinstance(given, Mapping):
        [(form, listed)] = given.items()
        given = listed[:1] if form.endswith("normal") else listed
    listed = np.ravel(given).tolist() if hasattr(given, "dtype") else given
    listed = listed if isinstance(listed, list | tuple) else [listed]
    if not listed or not all(isinstance(number, numbers.Real) for number in listed):
        return None
    sizes = np.abs(listed)
    return _Bare(float(sizes.min()), float(sizes.max()), listed[sizes.argmax()])


def _key_of(path: str) -> str:
    """Its last part that is not a place in a list."""
    return path.rstrip("0123456789").rstrip(".").rpartition(".")[2]


class BareNumbers:
    """`written` has a soil model's numbers by path, as a job or a caller wrote them."""

    def __init__(
        self, written: Mapping[str, Any], known: Mapping[str, Parameter], layers: Sequence[Layer]
    ) -> None:
        self._written, self._known, self._layers = written, known, layers
        self._bare = {path: bare for path, given in written.items() if (bare := _bare(given))}
        self._soils: dict[str, list[Layer]] = {}
        for layer in layers:
            self._soils.setdefault(layer.prefix.rpartition(".")[0], []).append(layer)

    def slips(self) -> list[Slip]:
        """At most one for each path."""
        found = [*self._alone(), *self._too_tight(), *self._too_deep()]
        found += [slip for layer in self._layers for slip in self._within(layer)]
        first: dict[str, Slip] = {}
        for slip in found:
            first.setdefault(slip.path, slip)
        return list(first.values())

    def _slip(self, path: str, unit: str, reason: str, is_sure: bool = True) -> Slip:
        return Slip(path, self._bare[path].written, unit, reason, is_sure)

    def _middle(self, path: str) -> float:
        """In gilgai's unit, or NaN if it is not written."""
        if (given := self._written.get(path)) is None:
            return math.nan
        if not isinstance(given, Mapping):
            given = np.ravel(np.array(given, object))[0]  # of the first member
        return middle(self._known[path].parse(given))

    def _alone(self) -> Iterator[Slip]:
        for path, bare in self._bare.items():
            key = _key_of(path)
            if key in _SMALLEST and bare.is_below(_SMALLEST[key][0]):
                yield self._slip(path, _SMALLEST[key][1], "this is too small for a soil")
            if key in _LARGEST and bare.reaches(_LARGEST[key][0]):
                yield self._slip(path, _LARGEST[key][1], "this is too large for a soil")

    def _too_tight(self) -> Iterator[Slip]:
        """A layer beneath the top may be meant to pass no water."""
        tops = [f"{soil[0].prefix}.saturated_conductivity" for soil in self._soils.values()]
        for path in [*tops, "saturated_conductivities", "saturated_conductivities.0"]:
            if path in self._bare and self._bare[path].is_below(_TIGHTEST):
                yield self._slip(path, "m/s", "no topsoil conducts so little")

    def _too_deep(self) -> Iterator[Slip]:
        depths = [0.0]
        for soil in self._soils.values():
            paths = [f"{layer.prefix}.thickness" for layer in soil]
            depths.append(np.nansum([self._middle(path) for path in paths]))
            paths = [path for path in paths if path in self._bare]
            total = sum(self._bare[path].low for path in paths)
            if total >= _DEEP:
                reason = f"these layers would be {total:g} m deep"
                thickest = max(paths, key=lambda path: self._bare[path].low)
                yield self._slip(thickest, "cm", reason, total >= _DEEPEST)
        for path, bare in self._bare.items():
            is_past_base = bare.low > max(depths)
            if _key_of(path) == "root_depth" and is_past_base and bare.reaches(_DEEPEST_ROOTS):
                yield self._slip(path, "cm", "these roots would reach far below the soil")

    def _within(self, layer: Layer) -> Iterator[Slip]:
        """Numbers that do not suit the rest of their layer."""
        alpha, n, entry, conductivity = (
            f"{layer.prefix}.{key}"
            for key in ("alpha", "n", "air_entry_head", "saturated_conductivity")
        )
        soil = layer.recorded_defaults()
        soil |= {p: self._middle(p) for p in (alpha, n) if p in self._written}
        is_sandy, bare = soil.get(n, 0) >= _SANDY_N, self._bare
        if is_sandy and alpha in bare and bare[alpha].is_below(_LEAST_SANDY_ALPHA):
            yield self._slip(alpha, "1/cm", "this is too small for a soil with so high an n")
        scale = max(1 / soil.get(alpha, 1), 1)  # m of suction, at which the soil drains fastest
        if layer.curve == "van_genuchten" and entry in bare and bare[entry].reaches(scale):
            yield self._slip(entry, "cm", "with this alpha, the soil would drain before that")
        if conductivity not in bare or bare[conductivity].low != bare[conductivity].high:
            return
        given = bare[conductivity].low
        for name in self._textures_like(layer, soil.get(n)):
            usual = texture_values(name, layer.curve)["saturated_conductivity"]
            for unit, factor in _MM_A_DAY.items():
                if math.isclose(given * factor, usual, rel_tol=1e-3):
                    reason = f"this is the published number for {name} in {unit}"
                    yield self._slip(conductivity, unit, reason)
        if is_sandy and soil.get(alpha, 0) > 3 and given < _LEAST_SANDY_CONDUCTIVITY:
            yield self._slip(conductivity, "m/day", "this is very little for a sand", False)

    def _textures_like(self, layer: Layer, n: float | None) -> list[str]:
        """The layer's texture, or those whose published n and saturated content it has copied."""
        if layer.textures:
            return layer.textures
        saturated = self._middle(f"{layer.prefix}.saturated_water_content")
        tables = {name: texture_values(name, "van_genuchten") for name in TEXTURES}
        return [
            name
            for name, table in tables.items()
            if (table["n"], table["saturated_water_content"]) == (n, saturated)
        ]
