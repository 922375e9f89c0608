"""What planes and channels share, and the order in which they drain."""

import graphlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from gilgai.ensemble.core.errors import SettingsError, unknown
from gilgai.ensemble.core.terms import Rule, Values
from gilgai.ensemble.models.hillslope.numbers import Numbers
from gilgai.ensemble.models.hillslope.settings import OUTLET, RATINGS
from gilgai.kernels.memory import Floats


@dataclass(frozen=True)
class Shared:
    """What the model lends its parts."""

    settings: Any
    numbers: Numbers
    start: str  # its form


class Part(ABC):
    """A plane or a channel. Its numbers have paths that start with `prefix`."""

    kind: ClassVar[str]
    state_rows: int
    zones: tuple[str | None, ...]  # of each stretch of its surface
    has_weather = True

    def __init__(self, settings: Any, prefix: str, shared: Shared) -> None:
        self.settings, self.prefix, self.name = settings, prefix, str(settings.name)
        self.shared, self.zones = shared, (settings.zone,)
        self.enters = settings.enters or ("head" if self.kind == "channel" else "side")
        for rating, keys in RATINGS.items():
            for key in keys:
                if rating != settings.rating and getattr(settings, key, None) is not None:
                    problem = f'this needs rating = "{rating}"; add that, or remove it'
                    raise SettingsError(problem, f"{prefix}.{key}")
        inherited = ["manning_n"] if self.kind == "plane" else []
        shared.numbers.declare(prefix, dict(settings), RATINGS[settings.rating], inherited)

    def rules(self, values: Values) -> Iterator[Rule]:
        return iter(())

    @abstractmethod
    def areas(self, values: Values) -> Floats:
        """The plan area of each stretch of surface, as (stretches, members)."""

    @abstractmethod
    def storage(self, state: Floats) -> Floats:
        """All the water that each member holds, in cubic metres."""


def flow_order(planes: Sequence[Part], channels: Sequence[Part]) -> list[int]:
    """Places among the planes and then the channels: each after all that drain to it."""
    named: dict[str, Part] = {}
    for part in (*planes, *channels):
        if part.name == OUTLET or named.setdefault(part.name, part) is not part:
            problem = f"the name '{part.name}' is taken; give this {part.kind} another"
            raise SettingsError(problem, f"{part.prefix}.name")
    upstream: dict[str, list[str]] = {name: [] for name in (*(c.name for c in channels), OUTLET)}
    for part in named.values():
        target, who = part.settings.drains_to, f"{part.kind} '{part.name}'"
        if target not in upstream:
            problem = f"{who} drains to an {unknown('channel', target, upstream)}"
            raise SettingsError(problem, f"{part.prefix}.drains_to")
        if target == OUTLET and part.settings.enters:
            problem = f"{who} drains to the outlet; name a channel in drains_to, or remove this"
            raise SettingsError(problem, f"{part.prefix}.enters")
        upstream[target].append(part.name)
    try:
        order = list(graphlib.TopologicalSorter(upstream).static_order())
    except graphlib.CycleError as error:
        loop = error.args[1]
        problem = f"these channels form a loop: {' to '.join(map(repr, loop))}"
        remedy = f"make one drain elsewhere, or to '{OUTLET}'"
        raise SettingsError(f"{problem}; {remedy}", f"{named[loop[0]].prefix}.drains_to") from None
    places = {name: place for place, name in enumerate(named)}
    return [places[name] for name in order if name != OUTLET]
