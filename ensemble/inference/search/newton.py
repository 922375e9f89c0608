"""Newton's method from several starts at once, for a smooth loss of a few parameters.

It mostly needs half the runs of an evolutionary search, and is less easily caught by one basin.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.inference.search.problem import LEAST_SPREAD, Population, Problem, best_of
from gilgai.kernels.memory import Floats

_SAMPLE_PER_MEMBER, _MEMBERS_PER_START = 4, 8
_REACHES = np.array([3, 1.5, 0.7, 0.25])  # of the steps tried, as multiples of the last
_FIRST_REACH, _LEAST_REACH, _SAME_PLACE = 0.12, 1e-4, 0.04  # shares of a range
_LEAST_GAIN, _WORTH_A_SCAN = 2e-5, 0.01  # shares of the loss
_SCAN = np.linspace(-0.2, 0.2, 16)
_Run = Callable[[list[Floats]], Floats]  # groups of points, to their losses by group


@dataclass
class _Climber:
    point: Floats
    loss: float
    reach: float = _FIRST_REACH
    gain: float = np.inf  # in its last round
    idle_rounds: int = 0

    @property
    def is_done(self) -> bool:
        return self.idle_rounds >= 2 or self.reach < _LEAST_REACH

    def rivals(self, best: "_Climber") -> bool:
        """Whether it has come nearly as low elsewhere, which is a sign of several basins."""
        return self.loss < 1.3 * best.loss and abs(self.point - best.point).max() > 5 * _SAME_PLACE

    def stencil(self) -> Floats:
        """Offsets that fix a quadratic, all within the cube, as (points, dimensions)."""
        size = np.clip(0.3 * self.reach, _LEAST_REACH, 0.02)
        inward = np.diag(np.where(self.point < 0.5, size, -size))
        other = np.where(abs(self.point - 0.5) > 0.5 - size, 2.0, -1.0) * inward
        return np.array([*inward, *other, *(a + b for a, b in itertools.combinations(inward, 2))])

    def trials(self, offsets: Floats, losses: Floats) -> Floats:
        """The quadratic's least points within several distances."""
        count, (first, second) = len(self.point), np.triu_indices(len(self.point))
        terms = np.c_[offsets, offsets[:, first] * offsets[:, second]]
        # Squared, the distance from a perfect fit has no cusp there.
        rises = np.where(np.isfinite(losses), np.minimum(losses, 1e100), 2 * self.loss) ** 2
        fitted, curvature = np.linalg.solve(terms, rises - self.loss**2), np.zeros((count, count))
        slope, curvature[first, second] = fitted[:count], fitted[count:]
        free = ~(((self.point <= 0) & (slope > 0)) | ((self.point >= 1) & (slope < 0)))
        steps = np.zeros((len(_REACHES), count))
        if free.any():
            bends, axes = np.linalg.eigh((curvature + curvature.T)[np.ix_(free, free)])
            along, scale = axes.T @ slope[free], abs(bends).max() + np.hypot.reduce(slope) + 1e-300
            dampings = scale * np.geomspace(1e-9, 1e5, 140)
            moves = -along / (abs(bends) + dampings[:, None])
            lengths = np.hypot.reduce(moves, axis=1)
            limits = np.minimum(self.reach, lengths[0]) * _REACHES
            chosen = np.minimum((lengths > limits[:, None]).sum(axis=1), len(lengths) - 1)
            steps[:, free] = moves[chosen] @ axes.T
            if chosen[0] == 0:  # it would repeat the next
                steps[0] *= 2
        return np.clip(self.point + steps, 0, 1)

    def move(self, points: Floats, losses: Floats) -> None:
        best = np.argmin(losses)
        self.gain = max(self.loss - losses[best], 0.0)
        is_idle = self.gain <= LEAST_SPREAD + _LEAST_GAIN * self.loss
        self.idle_rounds = self.idle_rounds + 1 if is_idle else 0
        if self.gain > 0:
            self.reach = max(np.hypot.reduce(points[best] - self.point), 0.2 * self.reach)
            self.point, self.loss = points[best], losses[best]
        else:
            self.reach *= 0.15


def _starts(points: Floats, losses: Floats, count: int) -> list[_Climber]:
    """Those of the better points that lie furthest from any still better."""
    order = np.argsort(losses, kind="stable")[: max(len(losses) // 3, 1)][:1000]
    order = order[np.isfinite(losses[order])]
    apart = np.hypot.reduce(points[order, None] - points[None, order], axis=2)
    room = np.where(np.tri(len(order), k=-1, dtype=bool), apart, np.inf).min(axis=1, initial=np.inf)
    return [_Climber(points[n], losses[n]) for n in order[np.argsort(-room, kind="stable")[:count]]]


def _worth_following(climbers: list[_Climber]) -> list[_Climber]:
    """Best first, without those that have met a better one or have stalled far behind."""
    kept: list[_Climber] = []
    for one in sorted(climbers, key=lambda climber: climber.loss):
        met = any(abs(one.point - other.point).max() < _SAME_PLACE for other in kept)
        if not (met or (kept and one.loss - kept[0].loss > 100 * one.gain)):
            kept.append(one)
    return kept


def _climb(climbers: list[_Climber], run: _Run) -> None:
    offsets = [climber.stencil() for climber in climbers]
    near = [climber.point + stencil for climber, stencil in zip(climbers, offsets, strict=True)]
    near_losses = run(near)
    far = [climber.trials(offsets[n], near_losses[n]) for n, climber in enumerate(climbers)]
    for n, far_losses in enumerate(run(far)):
        climbers[n].move(np.vstack([near[n], far[n]]), np.hstack([near_losses[n], far_losses]))


def _beyond_ridges(best: _Climber, run: _Run) -> list[_Climber]:
    """Starts at the other hollows that lie near the best point, along each axis."""
    lines = [np.clip(best.point + np.outer(_SCAN, axis), 0, 1) for axis in np.eye(len(best.point))]
    starts = []
    for line, losses in zip(lines, run(lines), strict=True):
        sides = np.pad(losses, 1, constant_values=np.inf)
        hollow = (losses < sides[:-2]) & (losses <= sides[2:]) & (losses < 1.5 * best.loss)
        hollow &= abs(line - best.point).max(axis=1) > _SAME_PLACE
        starts += [_Climber(line[n], losses[n]) for n in np.flatnonzero(hollow)]
    return starts


def newton(problem: Problem) -> Population:
    seen: list[tuple[Floats, Floats]] = []

    def run(groups: list[Floats]) -> Floats:
        points = np.concatenate(groups)
        seen.append((points, problem.loss(points.T)))
        return seen[-1][1].reshape(len(groups), -1)

    sample = problem.begin(_SAMPLE_PER_MEMBER * problem.members, "sobol")[0].T
    count = max(problem.members // _MEMBERS_PER_START, 2)
    starts = _starts(sample, run([sample])[0], 3 * count)
    climbers, spare = starts[:count], starts[count:]
    generation, scanned = 0, np.inf
    while climbers and generation < problem.max_generations:
        best = climbers[0]
        if active := [climber for climber in climbers if not climber.is_done]:
            _climb(active, run)
            climbers, generation = _worth_following(climbers), generation + 1
        elif spare and any(one.rivals(best) for one in starts[:count]):
            climbers, spare = climbers + spare, []
        elif best.loss < scanned * (1 - _WORTH_A_SCAN):
            climbers, scanned = climbers + _beyond_ridges(best, run), best.loss
        else:
            break
    points, losses = map(np.concatenate, zip(*seen, strict=True))
    converged = bool(climbers) and climbers[0].is_done
    return Population(best_of(points.T, losses, problem.members), generation, converged)
