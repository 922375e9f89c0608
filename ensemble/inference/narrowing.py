"""The part of the parameters' ranges that lies about the best fit, and a floor for the loss there.

Across a model's search bounds nearly every member is hopeless, and a parameter can matter a great
deal to a good fit while it makes little difference to those. Ranges here are of the unit cube.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.ensemble.inference.search.evolution import evolve
from gilgai.ensemble.inference.search.problem import Problem, best_of
from gilgai.ensemble.inference.sensitivity import Sobol
from gilgai.kernels.memory import Floats

RANGE_LOSS = 0.1  # that a parameter alone adds to the least loss, at the ends of its range
HOPELESS_LOSS = 0.2  # above the least; members that are worse still count as equal
_LEAST_HOPEFUL = 0.1  # the share of members, as indices that rest on fewer are mostly noise
_MOST_TRIALS, _SAMPLE_PER_MEMBER = 6, 8
_TOLERANCES = 0.001, 0  # of a search's spread of losses: absolute, and relative
# Users are told that a total index under 0.05 costs under 0.03. These allow for a trial's noise,
# and for a search that stopped short of the best fit.
_SMALL_INDEX, _SMALL_COST = 0.07, 0.01
_WIDENING = 0.5  # of a range's width

Flags = NDArray[np.bool]


@dataclass(frozen=True)
class Neighbourhood:
    low: Floats
    high: Floats
    hopeless_loss: float


@dataclass(frozen=True)
class Effort:
    members: int  # of a search
    generations: int  # at most
    levels: int  # across each parameter's range
    samples: int  # of a trial

    def usual_runs(self, dimensions: int) -> int:
        """With one trial, which is mostly enough."""
        searching = self.members * self.generations
        return searching + dimensions * self.levels + self.samples * (2 * dimensions + 2)


def rough_best(problem: Problem) -> Floats:
    """By differential evolution from the best of a wide sample, since good fits may be rare."""
    points, random = problem.begin(_SAMPLE_PER_MEMBER * problem.members, "sobol")
    population = best_of(points, problem.loss(points), problem.members)
    return evolve(problem.loss, population, random, problem.max_generations, _TOLERANCES).x


class Narrowing:
    def __init__(self, problem: Problem, best: Floats, least_loss: float, effort: Effort) -> None:
        self._problem, self._best, self._least_loss = problem, best, least_loss
        self._effort = effort

    def neighbourhood(self, may_narrow: Flags, usual_points: Floats) -> Neighbourhood:
        """Ranges across which a small index means that a parameter can be fixed at a usual value.

        An index is a share, so it can be small though the parameter matters, and trials look for
        that. If the loss is flat up to a cliff, the range is widened towards the usual value beyond
        it. If several small losses add up, the other parameters' ranges are narrowed further.
        """
        profiles = {axis: self._profile(axis) for axis in np.flatnonzero(may_narrow).tolist()}
        ends, allowed = np.tile([0.0, 1.0], (len(self._best), 1)), RANGE_LOSS
        for axis, profile in profiles.items():
            ends[axis] = _span(*profile, allowed)
        found, is_small = self._trial(ends)
        was_small = is_small.copy()
        for _ in range(_MOST_TRIALS - 1 if profiles else 0):
            costly = (point for point in usual_points if not self._can_fix(is_small, point, found))
            if (point := next(costly, None)) is None:
                break
            beyond = is_small[:, None] & np.c_[point < found.low, point > found.high]
            if beyond.any():
                widths = np.ptp(ends, axis=1, keepdims=True)
                ends = np.clip(ends + beyond * _WIDENING * widths * [-1, 1], 0, 1)
            else:
                allowed /= 2
                for axis in np.flatnonzero(may_narrow & ~was_small).tolist():
                    ends[axis] = _span(*profiles[axis], allowed)
            found, is_small = self._trial(ends)
            was_small |= is_small
        return found

    def _profile(self, axis: int) -> tuple[Floats, Floats]:
        """Levels of one parameter, and the loss that each adds to the best fit's."""
        levels = np.union1d(np.linspace(0, 1, self._effort.levels), self._best[axis])
        points = np.repeat(self._best[:, None], len(levels), axis=1)
        points[axis] = levels
        return levels, self._problem.loss(points) - self._least_loss

    def _trial(self, ends: Floats) -> tuple[Neighbourhood, Flags]:
        """The floor across these ranges, and which parameters seem to have small total indices."""
        (low, high), samples = ends.T.copy(), self._effort.samples
        sobol = Sobol(self._problem.ranges, samples, keyed(0, "trial"))
        shares = sobol.points(range(samples)).reshape(len(low), -1)
        losses = self._problem.loss(low[:, None] + (high - low)[:, None] * shares)
        ran = np.append(losses[np.isfinite(losses)], self._least_loss)
        hopeless = max(self._least_loss + HOPELESS_LOSS, float(np.quantile(ran, _LEAST_HOPEFUL)))
        counted, is_small = np.minimum(losses, hopeless), np.zeros(len(low), bool)
        if np.ptp(counted):
            indices = sobol.indices(counted.reshape(samples, -1), np.ones(samples, bool))
            is_small = indices["total_order"] < _SMALL_INDEX
        return Neighbourhood(low, high, hopeless), is_small

    def _can_fix(self, fixed: Flags, point: Floats, within: Neighbourhood) -> bool:
        """Whether the others can make up for holding some parameters at a point's values."""
        start, enough = np.where(fixed, point, self._best), self._least_loss + _SMALL_COST
        if self._problem.loss(start[:, None])[0] < enough:
            return True
        if fixed.all():
            return False

        def loss(free: Floats) -> Floats:
            points = np.repeat(start[:, None], free.shape[1], axis=1)
            points[~fixed] = free
            return self._problem.loss(points)

        low, high = within.low[~fixed, None], within.high[~fixed, None]
        count, generations = self._effort.members, self._effort.generations // 3
        shares = SAMPLERS["sobol"](keyed(0, "refit"), len(low), range(count), count)
        population, random = low + (high - low) * shares, np.random.default_rng(0)
        population[:, 0] = start[~fixed]
        return bool(evolve(loss, population, random, generations, _TOLERANCES).fun < enough)


def _span(levels: Floats, added_losses: Floats, allowed: float) -> Floats:
    """From just below to just above the levels that add no more than is allowed."""
    good = np.flatnonzero(added_losses <= allowed)
    return levels[[max(good[0] - 1, 0), min(good[-1] + 1, len(levels) - 1)]]
