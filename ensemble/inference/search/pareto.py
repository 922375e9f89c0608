"""A search for the best trades between objectives: GDE3 (Kukkonen and Lampinen 2005)."""

from typing import Any

import numpy as np

from gilgai.ensemble.inference.search.problem import Population, Problem
from gilgai.kernels.memory import Floats, Integers

_PATIENCE, _LEAST_GAIN = 40, 1e-3  # generations, and their gain as a share of the front's extent


def fronts(losses: Floats) -> Integers:
    """0 for members that none beats in every objective, 1 for those that only they beat, and on."""
    ours, theirs = losses[:, :, None], losses[:, None, :]
    beaten_by: Any = (theirs <= ours).all(axis=0) & (theirs < ours).any(axis=0)
    rank, left = np.zeros(losses.shape[1], np.int64), beaten_by.any(axis=1)
    while left.any():
        rank += left
        left = left & beaten_by[:, left].any(axis=1)
    return rank


def _scaled(losses: Floats, front: Floats) -> Floats:
    """From 0 to 1 across the front."""
    least, extent = front.min(axis=1, keepdims=True), np.ptp(front, axis=1, keepdims=True)
    return (losses - least) / np.where(extent > 0, extent, 1.0)


def _crowding_distance(losses: Floats) -> Floats:
    room = np.zeros(losses.shape[1])
    for values in _scaled(losses, losses):
        order = np.argsort(values, kind="stable")
        room[order] += np.r_[np.inf, values[order[2:]] - values[order[:-2]], np.inf][: len(order)]
    return room


def _survivors(losses: Floats, count: int) -> Integers:
    """Whole fronts, and of the last the least crowded."""
    rank = fronts(losses)
    last = np.sort(rank)[count - 1]
    safe, contested = np.flatnonzero(rank < last), np.flatnonzero(rank == last)
    while len(safe) + len(contested) > count:
        contested = np.delete(contested, np.argmin(_crowding_distance(losses[:, contested])))
    return np.r_[safe, contested]


def _offspring(points: Floats, random: np.random.Generator) -> Floats:
    dimensions, count = points.shape
    base, plus, minus = points[:, random.random((count, count)).argsort(axis=0)[:3]].swapaxes(0, 1)
    crossed = random.random(points.shape) < 0.9
    crossed[random.integers(dimensions, size=count), np.arange(count)] = True
    trials = np.where(crossed, base + random.uniform(0.2, 0.9, count) * (plus - minus), points)
    return np.where(trials < 0, points / 2, np.where(trials > 1, (1 + points) / 2, trials))


def _gain(before: Floats, now: Floats) -> float:
    """The most by which any member now beats, in every objective, one from before."""
    lead = _scaled(before, now)[:, :, None] - _scaled(now, now)[:, None, :]
    ends = _scaled(before, now).min(axis=1).max()
    return float(max(lead.min(axis=0).max(axis=1).clip(0).mean(), ends))


def pareto(problem: Problem) -> Population:
    """The front comes first, starting from the member nearest to the best of every objective."""
    points, random = problem.begin(problem.members)
    losses = np.minimum(problem.losses(points), 1e100)
    before, generation, converged = losses, 0, False
    while generation < problem.max_generations and not converged:
        trials = _offspring(points, random)
        points = np.c_[points, trials]
        losses = np.c_[losses, np.minimum(problem.losses(trials), 1e100)]
        kept = _survivors(losses, problem.members)
        points, losses, generation = points[:, kept], losses[:, kept], generation + 1
        if generation % _PATIENCE == 0:
            converged, before = _gain(before, losses) < _LEAST_GAIN, losses
    rank = fronts(losses)
    distance = np.hypot.reduce(_scaled(losses, losses[:, rank == 0]), axis=0)
    return Population(points[:, np.lexsort((distance, rank))], generation, converged)
