"""The terms in which models and weather steps describe themselves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from gilgai.kernels.memory import Floats

Values: TypeAlias = Mapping[str, Floats]  # by parameter path, one value for each member


def beneath(prefix: str, values: Values) -> dict[str, Floats]:
    """The values of one table, by their short names."""
    start = f"{prefix}."
    return {path.removeprefix(start): v for path, v in values.items() if path.startswith(start)}


@dataclass(frozen=True)
class Output:
    """A series that a model can give. A flux adds up over time; a state does not."""

    long_name: str
    units: str = "mm"
    is_flux: bool = True
    axis: str | None = None  # of a profile: one of the model's `axes`


@dataclass(frozen=True)
class Rule:
    """A limit that involves several parameters, and the members that break it."""

    broken: Any
    path: str
    remedy: str


@dataclass(frozen=True)
class Method:
    """A part of a model that only some settings use. Its revisions outdate only their studies."""

    revision: int
    corrections: Mapping[int, str]  # what each revision corrected, by its number
