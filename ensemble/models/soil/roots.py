"""Where roots are, and how dry or wet a soil must be to stop them."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.parameters import FRACTION, POSITIVE, Limits, Parameter
from gilgai.ensemble.core.terms import Rule, Values
from gilgai.kernels.memory import Floats

_SUCTION = Limits(high=0)
_DEEPEST_FIRST_POINT = 5.0  # m

ROOT_PARAMETERS = {
    "root_depth": Parameter("depth at which root density reaches zero", "m", 0.5, POSITIVE),
    "bare_fraction": Parameter("share of demand taken from the surface", "1", 0.0, FRACTION),
    "stress_head": Parameter("head below which uptake falls", "m", -4.0, _SUCTION),
    "wilting_head": Parameter("head at which uptake stops", "m", -150.0, _SUCTION),
    "anaerobiosis_head": Parameter("head above which uptake stops", "m", None, _SUCTION),
}
DRYING = {
    "minimum_head": Parameter("driest that the surface gets", "m", -150.0, Limits(high=-0.01)),
}
NO_BARE_SOIL = "only bare soil dries to it, and no bare_fraction is given"


def root_shares(values: Values, profile: Any, edges: Floats) -> Floats:
    """The share of roots between depths, given as (edges from the surface to the base, members)."""
    if profile:
        above = np.interp(edges, *np.transpose([(0, 0), *profile]))
        return np.diff(above, axis=0) / np.maximum(above[-1], 1e-300)
    reach = np.minimum(values["root_depth"], edges[-1])
    return -np.diff(np.maximum(1 - edges / reach, 0) ** 2, axis=0)


def check_root_profile(profile: Any, soil_depth: float, key: str) -> None:
    """One in cm would put its first point far below the soil, and so spread the roots evenly."""
    first = next((depth for depth, _ in profile or () if depth), 0)
    if first >= _DEEPEST_FIRST_POINT and first > soil_depth:
        raise SettingsError(
            f"the root_profile's first depth, {first:g} m, is below the soil; give depths in m, "
            f'or with their unit, as "{first:g} cm", and start within the soil',
            key,
        )


def root_rows(values: Values) -> dict[str, Any]:
    """The kernel's `ROOTS` rows."""
    return {
        "wilting_head": values["wilting_head"],
        "per_stress": 1 / (values["stress_head"] - values["wilting_head"]),
        "anaerobiosis_head": values.get("anaerobiosis_head", 1e9),
    }


def root_rules(values: Values) -> Iterator[Rule]:
    inverted = values["wilting_head"] >= values["stress_head"]
    yield Rule(inverted, "wilting_head", "make it lower than stress_head")


def head_floor(values: Values) -> Any:
    """A head well below any that the boundaries can draw the soil to.

    Sand may be left a trace below its residual content, within the Newton tolerance. Its head
    would then run away in search of that trace.
    """
    heads = [v for path, v in values.items() if path.endswith(("_head", ".head"))]
    return 2 * functools.reduce(np.minimum, heads, np.array(-150.0))
