"""A plane's shape, section by section from the divide to the bank."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.terms import Rule, Values, beneath
from gilgai.ensemble.models.hillslope.numbers import Numbers
from gilgai.ensemble.models.hillslope.settings import OUTLINE, SECTION, PlaneSettings
from gilgai.ensemble.models.soil.spacing import between
from gilgai.kernels.memory import Floats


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
            return Surface(
                *(np.array([values[f"{s}.{k}"] for s in self.sections]) for k in SECTION)
            )
        stated = beneath(self._prefix, values)
        length, zero = stated["length"], np.zeros_like(stated["length"])
        widths = np.array([stated["top_width"], stated["base_width"]])
        return Surface(
            np.array([zero, length]), widths, np.array([length * stated["gradient"], zero])
        )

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
