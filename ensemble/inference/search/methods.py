"""The optimisers by name, and one search by any of them, with the record of its progress."""

from dataclasses import dataclass, replace

import numpy as np

from gilgai.ensemble.inference.batches import Batch
from gilgai.ensemble.inference.search.evolution import cma_es, differential_evolution
from gilgai.ensemble.inference.search.newton import newton
from gilgai.ensemble.inference.search.pareto import pareto
from gilgai.ensemble.inference.search.problem import Population, Problem
from gilgai.ensemble.inference.search.shuffled_complexes import sce_ua
from gilgai.ensemble.inference.search.steepest_ascent import steepest_ascent
from gilgai.kernels.memory import Floats

OPTIMISERS = {
    optimiser.__name__: optimiser
    for optimiser in (differential_evolution, cma_es, sce_ua, newton, steepest_ascent, pareto)
}
HISTORY_POINTS = 100


@dataclass(frozen=True)
class SearchResult:
    population: Population
    best: Floats  # its first point
    loss: float  # of that point, by the first objective
    history: Floats  # members run so far, and the least loss among them


def search(optimiser: str, problem: Problem) -> SearchResult:
    progress = []
    known: dict[bytes, float] = {}  # the loss at each batch's best point

    def evaluate(batch: Batch) -> Floats:
        losses = problem.evaluate(batch)
        least = losses[0].argmin()
        known[batch.points[:, least].tobytes()] = losses[0, least]
        progress.append((losses.shape[1], losses[0, least]))
        return losses

    population = OPTIMISERS[optimiser](replace(problem, evaluate=evaluate))
    counts, least = np.transpose(progress)
    shown = np.linspace(0, len(progress) - 1, HISTORY_POINTS).round().astype(int)
    history = np.array([np.cumsum(counts), np.minimum.accumulate(least)])[:, shown]
    best = population.points[:, 0]
    loss = known.get(best.tobytes())
    if loss is None:
        loss = problem.loss(best[:, None])[0]
    return SearchResult(population, best, loss, history)
