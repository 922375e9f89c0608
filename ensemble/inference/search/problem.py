"""What every search is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.inference.batches import Batch, Evaluator
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.kernels.memory import Floats

# A search has converged when its losses' spread is below the first plus the second of their mean.
TOLERANCES = LEAST_SPREAD, RELATIVE_SPREAD = 1e-6, 1e-4


@dataclass(frozen=True)
class Problem:
    """Points are (dimensions, members). Losses are (objectives, members); failures' infinite."""

    evaluate: Evaluator
    ranges: Sequence[Distribution]  # whose quantiles the points are
    members: int
    entropy: np.random.SeedSequence
    max_generations: int
    start: Floats | None = None  # for a search that moves one point; otherwise it is drawn
    shared: Mapping[str, int] = field(default_factory=dict)  # by all its batches

    @property
    def dimensions(self) -> int:
        return len(self.ranges)

    def losses(self, points: Floats) -> Floats:
        return self.evaluate(Batch(points, self.shared))

    def loss(self, points: Floats) -> Floats:
        return self.losses(points)[0]

    def begin(
        self, count: int, sampler: str = "latin_hypercube"
    ) -> tuple[Floats, np.random.Generator]:
        """Points spread through the cube, and random numbers for the rest of the search."""
        start, steps = self.entropy.spawn(2)
        points = SAMPLERS[sampler](start, self.dimensions, range(count), count)
        return points, np.random.default_rng(steps)


@dataclass(frozen=True)
class Population:
    points: Floats  # `members` of them, best first
    generations: int
    converged: bool


def best_of(points: Floats, losses: Floats, count: int) -> Floats:
    """The best points in order, repeated if there are too few."""
    order = np.argsort(losses, kind="stable")
    return points[:, order[np.minimum(np.arange(count), len(order) - 1)]]


def agree(losses: Floats) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(np.std(losses) <= LEAST_SPREAD + RELATIVE_SPREAD * abs(np.mean(losses)))
