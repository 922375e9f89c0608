"""Searches of the unit cube that evaluate a whole population at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.sampling import SAMPLERS
from gilgai.kernels.memory import Floats


@dataclass(frozen=True)
class Found:
    points: Floats  # (dimensions, members), best first
    generations: int
    converged: bool


def differential_evolution(
    loss: Callable[[Floats], Floats],
    shape: tuple[int, int],
    entropy: np.random.SeedSequence,
    max_generations: int,
) -> Found:
    """Minimise a loss that takes points as (dimensions, members); infinity marks a failure."""
    from scipy import optimize  # slow to load

    dimensions, members = shape
    start, steps = entropy.spawn(2)
    with np.errstate(invalid="ignore", over="ignore"):
        result = optimize.differential_evolution(
            loss,
            bounds=[(0, 1)] * dimensions,
            init=SAMPLERS["latin_hypercube"](start, dimensions, range(members), members).T,
            strategy="randtobest1bin",
            recombination=0.9,
            maxiter=max_generations,
            tol=1e-4,  # it has converged when the losses' spread is below atol + tol * their mean
            atol=1e-6,
            rng=np.random.default_rng(steps),
            polish=False,
            vectorized=True,
            updating="deferred",
        )
    order = np.argsort(result.population_energies, kind="stable")
    return Found(result.population[order].T, result.nit, result.success)
