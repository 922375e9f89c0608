"""Newton's method from several starts at once, for a smooth loss of a few parameters.

It mostly needs half the runs of an evolutionary search, and is less easily caught by one basin.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.inference.search.problem import LEAST_SPREAD, Population, Problem, best_of
from gilgai.kernels.memory import Floats, Integers

_SAMPLE_PER_MEMBER, _MEMBERS_PER_START = 4, 8
_REACHES = np.array([3, 1.5, 0.7, 0.25])  # of the steps tried, as multiples of the last
_FIRST_REACH, _LEAST_REACH, _SAME_PLACE = 0.12, 1e-4, 0.04  # shares of a range
_LEAST_GAIN, _WORTH_A_SCAN = 2e-5, 0.01  # shares of the loss
_SCAN = np.linspace(-0.2, 0.2, 16)
_DAMPINGS = np.geomspace(1e-9, 1e5, 140)  # as multiples of a quadratic's scale
_Run = Callable[[Floats], Floats]  # from (groups, points, dimensions), to their losses by group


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

    def move(self, points: Floats, losses: Floats) -> None:
        best = losses.argmin()
        self.gain = max(self.loss - losses[best], 0.0)
        is_idle = self.gain <= LEAST_SPREAD + _LEAST_GAIN * self.loss
        self.idle_rounds = self.idle_rounds + 1 if is_idle else 0
        if self.gain > 0:
            self.reach = max(np.hypot.reduce(points[best] - self.point), 0.2 * self.reach)
            self.point, self.loss = points[best], losses[best]
        else:
            self.reach *= 0.15


@functools.cache
def _pairs(dimensions: int, with_itself: bool) -> tuple[Integers, ...]:
    return np.triu_indices(dimensions, 0 if with_itself else 1)


def _stencils(points: Floats, reaches: Floats) -> Floats:
    """Offsets that fix a quadratic, all within the cube, as (climbers, offsets, dimensions)."""
    size, axes = np.clip(0.3 * reaches, _LEAST_REACH, 0.02)[:, None], np.eye(points.shape[1])
    inward = np.where(points < 0.5, size, -size)[:, None] * axes
    other = np.where(abs(points - 0.5) > 0.5 - size, 2.0, -1.0)[:, None] * inward
    first, second = _pairs(len(axes), with_itself=False)
    return np.concatenate([inward, other, inward[:, first] + inward[:, second]], axis=1)


def _quadratics(offsets: Floats, losses: Floats, at_centre: Floats) -> tuple[Floats, Floats]:
    """Each climber's slope and curvature, from the losses on its stencil."""
    climbers, _, dimensions = offsets.shape
    first, second = _pairs(dimensions, with_itself=True)
    terms = np.concatenate([offsets, offsets[..., first] * offsets[..., second]], axis=2)
    losses = np.where(np.isfinite(losses), np.minimum(losses, 1e100), 2 * at_centre[:, None])
    # Squared, the distance from a perfect fit has no cusp there.
    rises = losses**2 - at_centre[:, None] ** 2
    fitted = np.linalg.solve(terms, rises[..., None])[..., 0]
    upper = np.zeros((climbers, dimensions, dimensions))
    upper[:, first, second] = fitted[:, dimensions:]
    return fitted[:, :dimensions], upper + upper.swapaxes(1, 2)


def _steps(points: Floats, reaches: Floats, slope: Floats, curvature: Floats) -> Floats:
    """To each quadratic's least points within several distances: (climbers, steps, dimensions)."""
    free = ~(((points <= 0) & (slope > 0)) | ((points >= 1) & (slope < 0)))
    slope, curvature = slope * free, curvature * (free[:, None] & free[..., None])
    bends, axes = np.linalg.eigh(curvature)
    along, bends = slope[:, None] @ axes, abs(bends)
    scale = bends.max(axis=1) + np.hypot.reduce(slope, axis=1) + 1e-300
    moves = -along / (bends[:, None] + np.outer(scale, _DAMPINGS)[..., None])
    lengths = np.sqrt(np.einsum("cmd,cmd->cm", moves, moves))
    limits = np.outer(np.minimum(reaches, lengths[:, 0]), _REACHES)
    chosen = np.minimum((lengths[:, None] > limits[..., None]).sum(axis=2), len(_DAMPINGS) - 1)
    steps = moves[np.arange(len(moves))[:, None], chosen] @ axes.swapaxes(1, 2)
    steps[chosen[:, 0] == 0, 0] *= 2  # it would repeat the next
    return steps * free[:, None]


def _starts(points: Floats, losses: Floats, count: int) -> list[_Climber]:
    """Those of the better points that lie furthest from any still better."""
    order = np.argsort(losses, kind="stable")[: max(len(losses) // 3, 1)][:1000]
    order = order[np.isfinite(losses[order])]
    apart = np.hypot.reduce(points[order, None] - points[None, order], axis=2)
    room = np.where(np.tri(len(order), k=-1, dtype=bool), apart, np.inf).min(axis=1, initial=np.inf)
    return [_Climber(points[n], losses[n]) for n in order[np.argsort(-room, kind="stable")[:count]]]


def _worth_following(climbers: list[_Climber]) -> list[_Climber]:
    """Best first, without those that have met a better one or have stalled far behind."""
    climbers = sorted(climbers, key=lambda climber: climber.loss)
    points = np.array([climber.point for climber in climbers])
    have_met = (abs(points[:, None] - points).max(axis=2) < _SAME_PLACE).tolist()
    kept = [0]
    for n, one in enumerate(climbers[1:], start=1):
        has_stalled = one.loss - climbers[0].loss > 100 * one.gain
        if not (has_stalled or any(have_met[n][other] for other in kept)):
            kept.append(n)
    return [climbers[n] for n in kept]


def _climb(climbers: list[_Climber], run: _Run) -> None:
    """One round of them all, with their arithmetic done together."""
    points = np.array([climber.point for climber in climbers])
    losses, reaches = np.transpose([(climber.loss, climber.reach) for climber in climbers])
    offsets = _stencils(points, reaches)
    near = points[:, None] + offsets
    near_losses = run(near)
    steps = _steps(points, reaches, *_quadratics(offsets, near_losses, losses))
    far = np.clip(points[:, None] + steps, 0, 1)
    tried, found = np.hstack([near, far]), np.hstack([near_losses, run(far)])
    for n, climber in enumerate(climbers):
        climber.move(tried[n], found[n])


def _beyond_ridges(best: _Climber, run: _Run) -> list[_Climber]:
    """Starts at the other hollows that lie near the best point, along each axis."""
    lines = np.clip(best.point + _SCAN[:, None] * np.eye(len(best.point))[:, None], 0, 1)
    starts = []
    for line, losses in zip(lines, run(lines), strict=True):
        sides = np.pad(losses, 1, constant_values=np.inf)
        hollow = (losses < sides[:-2]) & (losses <= sides[2:]) & (losses < 1.5 * best.loss)
        hollow &= abs(line - best.point).max(axis=1) > _SAME_PLACE
        starts += [_Climber(line[n], losses[n]) for n in np.flatnonzero(hollow)]
    return starts


def newton(problem: Problem) -> Population:
    seen: list[tuple[Floats, Floats]] = []

    def run(groups: Floats) -> Floats:
        points = groups.reshape(-1, problem.dimensions)
        seen.append((points, problem.loss(points.T)))
        return seen[-1][1].reshape(len(groups), -1)

    sample = problem.begin(_SAMPLE_PER_MEMBER * problem.members, "sobol")[0].T
    count = max(problem.members // _MEMBERS_PER_START, 2)
    starts = _starts(sample, run(sample[None])[0], 3 * count)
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
