"""SCE-UA (Duan, Sorooshian and Gupta 1992), with all its complexes evolving together."""

import numpy as np

from gilgai.ensemble.inference.search.problem import Population, Problem, agree, best_of
from gilgai.kernels.memory import Floats

_CHOICES = 3  # reflection, contraction and mutation are tried at once, and taken in that order


def sce_ua(problem: Problem) -> Population:
    size, complexes = 2 * problem.dimensions + 1, max(problem.members // _CHOICES, 2)
    start, random = problem.begin(size * complexes)
    points, losses = start.T, problem.loss(start)
    generation = 0
    while generation < problem.max_generations and not agree(losses):
        dealt = np.argsort(losses, kind="stable").reshape(size, complexes).T
        points, losses = points[dealt], losses[dealt]
        for _ in range(min(size, problem.max_generations - generation)):
            points, losses = _evolve(problem, points, losses, random)
            generation += 1
        points, losses = points.reshape(-1, problem.dimensions), losses.ravel()
    return Population(best_of(points.T, losses, problem.members), generation, agree(losses))


def _evolve(
    problem: Problem, points: Floats, losses: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Replace one point of each sorted complex. Points are (complexes, size, dimensions)."""
    complexes, size, dimensions = points.shape
    each = np.arange(complexes)
    # Parents are drawn without replacement, with chances that fall in a line from the best.
    keys = random.exponential(size=(complexes, size)) / np.arange(size, 0, -1)
    parents = np.sort(np.argsort(keys, axis=1)[:, : dimensions + 1], axis=1)
    worst = parents[:, -1]
    centre, loser = points[each[:, None], parents[:, :-1]].mean(axis=1), points[each, worst]
    anywhere = random.uniform(points.min(axis=1), points.max(axis=1), (2, complexes, dimensions))
    reflected = 2 * centre - loser
    inside = ((reflected >= 0) & (reflected <= 1)).all(axis=1, keepdims=True)
    trials = np.array([np.where(inside, reflected, anywhere[0]), (centre + loser) / 2, anywhere[1]])
    tried = problem.loss(trials.reshape(-1, dimensions).T).reshape(_CHOICES, complexes)
    better = tried < losses[each, worst]
    choice = np.where(better[0], 0, np.where(better[1], 1, 2))
    points[each, worst], losses[each, worst] = trials[choice, each], tried[choice, each]
    order = np.argsort(losses, axis=1, kind="stable")
    return points[each[:, None], order], losses[each[:, None], order]
