"""Numbers that can have no effect, or that look like a slip of the unit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gilgai.ensemble.models.hillslope.parts import Part
from gilgai.ensemble.models.layers import middle
from gilgai.ensemble.models.roots import ROOT_PARAMETERS
from gilgai.ensemble.parameters import Distribution

# The most that is usual, and what the number is.
_USUAL = {
    "gradient": (1.5, "a fall over a length, not a percentage or an angle"),
    "manning_n": (5, "Manning's n, not its inverse"),
    "thickness": (100, "in m"),
    "head": (20, "in m, and negative in unsaturated soil"),
}
_ROUGHNESS = ("manning_n", "rating_coefficient", "rating_exponent")


def doubts(
    settings: Any, planes: Sequence[Part], given: Mapping[str, float | Distribution]
) -> Iterator[str]:
    is_instant = settings.overland_routing == "instant"
    inherits = any(
        plane.settings.rating == "manning" and f"{plane.prefix}.manning_n" not in given
        for plane in planes
    )
    for path, value in given.items():
        key = path.rpartition(".")[2]
        if key in _USUAL and middle(value) > _USUAL[key][0]:
            yield f"{path} is {middle(value):g}, which is unusual; it is {_USUAL[key][1]}"
        if key in ROOT_PARAMETERS and settings.evaporation == "none":
            yield f'{path} has no effect, as evaporation = "none"'
        if key in _ROUGHNESS and is_instant and not path.startswith("channels."):
            yield f'{path} has no effect, as overland_routing = "instant"'
        elif path == "manning_n" and not inherits:
            yield "manning_n has no effect, as every plane has its own roughness"
