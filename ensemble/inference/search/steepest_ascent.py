"""Boughton's (1968) search: probe each parameter by a tenth, and step on while the fit improves."""

import numpy as np

from gilgai.ensemble.inference.search.problem import Population, Problem, best_of
from gilgai.kernels.memory import Floats

_PROBE = 0.1
_LEAST_SIZE = 0.01  # of a parameter's range, as a tenth of zero would never move


def joint_step(sizes: Floats, changes: Floats, scale: float | None = None) -> Floats:
    """The move against the probes' changes in loss. By default the greatest moves by a tenth."""
    return -_PROBE * sizes * changes / (scale or abs(changes).max() or 1.0)


def steepest_ascent(problem: Problem) -> Population:
    """Probes run together, and so do a whole row of steps, of which those before a rise count."""
    ranges = problem.ranges
    low, high = np.array([r.quantile(np.array([1e-9, 1 - 1e-9])) for r in ranges]).T[..., None]

    def tried(values: Floats) -> tuple[Floats, Floats]:
        points = np.array([r.share(row) for r, row in zip(ranges, values, strict=True)])
        return points, problem.loss(points)

    start = problem.begin(1)[0] if problem.start is None else problem.start[:, None]
    here = np.array([r.quantile(share) for r, share in zip(ranges, start, strict=True)])
    path, losses = tried(here)
    for generation in range(1, problem.max_generations + 1):
        sizes = np.maximum(abs(here), _LEAST_SIZE * (high - low))
        sign = np.where(here + _PROBE * sizes <= high, 1.0, -1.0)
        probed = tried(here + np.diag((_PROBE * sign * sizes)[:, 0]))[1]
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(probed - losses[-1], posinf=0, neginf=0)[:, None] * sign
        row = np.clip(
            here + joint_step(sizes, changes) * np.arange(1, problem.members + 1), low, high
        )
        points, along = tried(row)
        gains = int(np.argmin(np.r_[along < np.r_[losses[-1], along[:-1]], False]))
        if not gains:
            return Population(best_of(path, losses, problem.members), generation, True)
        path, losses = np.c_[path, points[:, :gains]], np.r_[losses, along[:gains]]
        here = row[:, [gains - 1]]
    return Population(best_of(path, losses, problem.members), problem.max_generations, False)
