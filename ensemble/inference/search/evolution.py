"""Differential evolution and CMA-ES, by their libraries. Both are slow to load."""

import warnings

import numpy as np

from gilgai.ensemble.inference.search.problem import (
    LEAST_SPREAD,
    RELATIVE_SPREAD,
    Found,
    Problem,
    agree,
    best_of,
)


def differential_evolution(problem: Problem) -> Found:
    from scipy import optimize

    points, random = problem.begin(problem.members)
    with np.errstate(invalid="ignore", over="ignore"):
        result = optimize.differential_evolution(
            problem.loss,
            bounds=[(0, 1)] * problem.dimensions,
            init=points.T,
            strategy="randtobest1bin",
            recombination=0.9,
            maxiter=problem.max_generations,
            tol=RELATIVE_SPREAD,
            atol=LEAST_SPREAD,
            rng=random,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
    best = best_of(result.population.T, result.population_energies, problem.members)
    return Found(best, result.nit, result.success)


def cma_es(problem: Problem) -> Found:
    """It starts from the best of one spread-out generation."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    points, random = problem.begin(problem.members)
    losses, dimensions = problem.loss(points), problem.dimensions
    options = {
        "bounds": [0, 1],
        "popsize": problem.members,
        "randn": lambda *shape: random.standard_normal(shape),
        "seed": np.nan,  # leaves NumPy's global state alone
        "verbose": -9,
    }
    start = np.resize(points[:, np.argmin(losses)], max(dimensions, 2))  # it needs two
    strategy, generation, converged = cma.CMAEvolutionStrategy(start, 0.25, options), 0, False
    while generation < problem.max_generations and not converged:
        asked, elite = strategy.ask(), np.argmin(losses)
        trials = np.transpose(asked)[:dimensions]
        new = problem.loss(trials)
        strategy.tell(asked, list(np.minimum(new, 1e300)))
        points, losses = np.c_[points[:, elite], trials], np.r_[losses[elite], new]
        generation, converged = generation + 1, agree(new)
    return Found(best_of(points, losses, problem.members), generation, converged)
