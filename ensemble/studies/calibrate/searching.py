"""One search of a design's parameters, with the record of its progress."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.inference.journal import Journal
from gilgai.ensemble.inference.search import Found, Problem
from gilgai.ensemble.running.assessment import Assessment
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.scoring.objective import Objective
from gilgai.kernels.memory import Floats

HISTORY_POINTS = 100


@dataclass(frozen=True)
class Searched:
    found: Found
    losses: Floats  # of its best point, by objective
    history: Floats  # members run so far, and the least first loss among them

    @property
    def best(self) -> Floats:
        return self.found.points[:, 0]


@dataclass(frozen=True)
class Searcher:
    method: Callable[[Problem], Found]
    design: Design
    objectives: Sequence[Objective]
    members: int
    max_generations: int
    journal: Journal

    def search(
        self, assessment: Assessment, entropy: np.random.SeedSequence, from_typical: bool
    ) -> Searched:
        evaluate = self.journal.around(
            lambda p: assessment.losses(self.design.at(p), self.objectives)
        )
        progress: list[tuple[float, float]] = []

        def losses(points: Floats) -> Floats:
            result = evaluate(points)
            progress.append((points.shape[1], result[0].min()))
            return result

        start = self.design.typical_point() if from_typical else None
        ranges = list(self.design.varied.values())
        found = self.method(
            Problem(losses, ranges, self.members, entropy, self.max_generations, start)
        )
        counts, least = np.transpose(progress)
        shown = np.linspace(0, len(progress) - 1, HISTORY_POINTS).round().astype(int)
        history = np.array([np.cumsum(counts), np.minimum.accumulate(least)])[:, shown]
        return Searched(found, evaluate(found.points[:, :1])[:, 0], history)
