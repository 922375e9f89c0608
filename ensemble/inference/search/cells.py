"""Differential evolution in many cells at once, so that small populations still fill the lanes.

Each cell has its own random numbers and stops by itself, so its neighbours change nothing in it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.inference.batches import Batch, Evaluator
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.ensemble.inference.search.problem import agree
from gilgai.kernels.memory import Floats, padded

_CROSSOVER = 0.9
_PATIENCE = 10  # generations, for a cell in which every member fails


def population_size(dimensions: int) -> int:
    return padded(8 * dimensions)


def _trials(points: Floats, losses: Floats, random: np.random.Generator) -> Floats:
    """Storn and Price's rand-to-best/1/bin, with a dithered weight."""
    dimensions, size = points.shape
    base, one, other = points.T[random.random((size, size)).argsort(axis=0)[:3]]
    mutants = (base + random.uniform(0.5, 1) * (points[:, losses.argmin()] - base + one - other)).T
    crossed = random.random(points.shape) < _CROSSOVER
    crossed[random.integers(dimensions, size=size), np.arange(size)] = True
    # Halfway to a bound that was passed, since the best value is often at one.
    mutants = np.where(mutants < 0, points / 2, np.where(mutants > 1, (points + 1) / 2, mutants))
    return np.where(crossed, mutants, points)


def search_cells(
    evaluate: Evaluator,
    cells: range,
    entropies: Sequence[np.random.SeedSequence],
    start: Floats,
    max_generations: int,
) -> tuple[Floats, Any]:
    """Each cell's best point as (dimensions, cells), and whether its search converged.

    A batch gives the `first_cell`, and each member's `place` among the cells, and is answered with
    their losses. `start` is in every first population, so no cell ends worse than it.
    """
    size, places = population_size(len(start)), np.arange(len(cells))
    streams = [entropy.spawn(2) for entropy in entropies]
    spread = SAMPLERS["latin_hypercube"]
    points = np.array([spread(first, len(start), range(size), size) for first, _ in streams])
    points[:, :, 0] = start
    randoms = [np.random.default_rng(rest) for _, rest in streams]

    def losses_of(chosen: Any, trials: Any) -> Floats:
        batch = Batch(
            np.hstack(trials), {"first_cell": cells.start}, {"place": chosen.repeat(size)}
        )
        return evaluate(batch).reshape(-1, size)

    losses, converged, going = losses_of(places, points), np.zeros(len(cells), bool), places
    for generation in range(max_generations):
        trials = np.array([_trials(points[c], losses[c], randoms[c]) for c in going])
        new = losses_of(going, trials)
        better = new <= losses[going]
        points[going] = np.where(better[:, None], trials, points[going])
        losses[going] = np.where(better, new, losses[going])
        converged[going] = [agree(losses[cell]) for cell in going]
        hopeless = np.isinf(losses[going]).all(axis=1) & (generation >= _PATIENCE)
        going = going[~converged[going] & ~hopeless]
        if not len(going):
            break
    return points[places, :, losses.argmin(axis=1)].T, converged
