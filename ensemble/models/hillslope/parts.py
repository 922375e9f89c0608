"""What planes and channels share: their numbers, their outlines, and the order of drainage."""

import graphlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, check_known, under, unknown
from gilgai.ensemble.core.parameters import Parameter, middle
from gilgai.ensemble.core.terms import Rule, Values, beneath
from gilgai.ensemble.models.hillslope.settings import (
    OUTLET,
    OUTLINE,
    RATINGS,
    SECTION,
    PlaneSettings,
)
from gilgai.ensemble.models.soil.spacing import between
from gilgai.kernels.memory import Floats


class Numbers:
    """The numbers of nested tables, gathered by path."""

    def __init__(self) -> None:
        self.parameters: dict[str, Parameter] = {}
        self.given: dict[str, Any] = {}
        self._medians: dict[str, float] = {}

    def declare(
        self,
        prefix: str,
        table: Mapping[str, Any],
        about: Mapping[str, Parameter],
        optional: Collection[str] = (),
    ) -> None:
        """Take a table's numbers. One with no typical value is required, unless it is optional."""
        for key, parameter in about.items():
            path = f"{prefix}.{key}"
            self.parameters[path] = parameter
            with under(path):
                if table.get(key) is not None:
                    self._medians[path] = middle(parameter.parse(table[key]))
                    self.given[path] = table[key]
                elif parameter.typical is None and key not in optional:
                    raise SettingsError("this key is required; add it")

    def declare_choice(
        self, prefix: str, table: Mapping[str, Any], forms: Mapping[str, Mapping[str, Parameter]]
    ) -> str:
        """Take a table that has exactly one of the forms' names among its keys, and give that."""
        known = dict.fromkeys(key for form in forms.values() for key in form)
        for key in table:
            check_known("key", key, known, f"{prefix}.{key}")
        chosen = [name for name in forms if name in table]
        if len(chosen) != 1:
            raise SettingsError(f"give exactly one of: {', '.join(forms)}", prefix)
        [form] = chosen
        if unused := [key for key in table if key not in forms[form]]:
            raise SettingsError(f"{form} has no use for this; remove it", f"{prefix}.{unused[0]}")
        self.declare(prefix, table, forms[form], optional=known)
        return form

    def medians(self) -> dict[str, Floats]:
        """One middling member, on which meshes are laid out."""
        return {path: np.array([value]) for path, value in self._medians.items()}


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


@dataclass(frozen=True)
class Surface:
    """Each is (places, members), in metres."""

    distance: Floats
    width: Floats
    elevation: Floats

    @property
    def strips(self) -> Floats:
        """The plan area between each place and the next."""
        return np.diff(self.distance, axis=0) * (self.width[1:] + self.width[:-1]) / 2


class Outline:
    """A plane's shape, section by section from the divide to the bank."""

    def __init__(self, settings: PlaneSettings, prefix: str, numbers: Numbers) -> None:
        self._name, self._prefix = settings.name, prefix
        self.sections = [f"{prefix}.sections.{n}" for n in range(len(settings.sections or ()))]
        if settings.sections:
            if both := [key for key in OUTLINE if key in settings.model_fields_set]:
                raise SettingsError("give this or `sections`, not both", f"{prefix}.{both[0]}")
            for path, section in zip(self.sections, settings.sections, strict=True):
                numbers.declare(path, dict(section), SECTION)
        else:
            numbers.declare(prefix, dict(settings), OUTLINE)
        refuse_broken(self.rules(numbers.medians()))
        self.distances = self.surface(numbers.medians()).distance[:, 0]

    def surface(self, values: Values) -> Surface:
        if self.sections:
            columns = ([values[f"{path}.{key}"] for path in self.sections] for key in SECTION)
            return Surface(*map(np.array, columns))
        stated = beneath(self._prefix, values)
        length, zero = stated["length"], np.zeros_like(stated["length"])
        widths = np.array([stated["top_width"], stated["base_width"]])
        elevations = np.array([length * stated["gradient"], zero])
        return Surface(np.array([zero, length]), widths, elevations)

    def surface_at(self, places: Floats, values: Values) -> Surface:
        """`places` are distances on the middling member, and move with the sections."""
        columns = vars(self.surface(values)).values()
        return Surface(*(between(places, self.distances, column) for column in columns))

    def rules(self, values: Values) -> Iterator[Rule]:
        for upper, lower in itertools.pairwise(self.sections):
            yield Rule(
                values[f"{lower}.distance"] <= values[f"{upper}.distance"],
                f"{lower}.distance",
                f"make it more than the section before, or plane '{self._name}' is inverted there",
            )
            yield Rule(
                values[f"{lower}.elevation"] > values[f"{upper}.elevation"],
                f"{lower}.elevation",
                f"make it no higher than the section before, as plane '{self._name}' must fall "
                "from its divide to its bank",
            )


def refuse_broken(rules: Iterator[Rule]) -> None:
    for rule in rules:
        if np.all(rule.broken):
            raise SettingsError(f"out of order; {rule.remedy}", rule.path)
