"""An ensemble of Metropolis walkers, all of which move in one evaluation.

They move in stages. A stage's proposals are made from the draws of the stage before, so within it
the walkers are independent Markov chains, as R-hat assumes. Only the last stage is kept.

Points are normal scores of the unit cube, so the prior is a standard normal and has no edges.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gilgai.ensemble.inference.mixture import favouring_outskirts, fit_mixture
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.ensemble.inference.search.evolution import evolve
from gilgai.kernels.memory import Floats

MOST_KEPT = 2000  # generations of a stage; a longer one is thinned
_MOST_SEARCH, _SETTLING, _SHORT_STAGE, _FIRST_STAGE = 1000, 200, 25, 200  # generations
_FRESH_SHARE = 0.6  # of the proposals
MOST_R_HAT, LEAST_EFFECTIVE_SIZE = 1.01, 400


@dataclass(frozen=True)
class Chains:
    points: Floats  # in the unit cube: (generations, walkers, dimensions)
    log_likelihood: Floats  # (generations, walkers)
    r_hat: Floats
    effective_size: Floats
    acceptance: float
    generations: int  # of all stages


def run_chains(
    log_likelihood: Callable[[Floats], Floats],
    dimensions: int,
    walkers: int,
    entropy: np.random.SeedSequence,
    max_generations: int,
    least_draws: int = 0,
    retune: Callable[[Floats], bool] | None = None,
) -> Chains:
    """Sample until the chains have mixed. Points of the unit cube come as (dimensions, walkers).

    `retune` is shown the draws of each stage of the burn-in, and says if it changed the likelihood.
    """
    from scipy.special import ndtr

    def log_density(scores: Floats) -> Floats:
        return log_likelihood(ndtr(scores.T)) + _log_prior(scores)

    start, steps = entropy.spawn(2)
    random, generations = np.random.default_rng(steps), 0
    spread_out = SAMPLERS["latin_hypercube"](start, dimensions, range(walkers), walkers)
    points, density = _near_mode(log_density, spread_out, random, max_generations)
    draws = points[None]
    for length, may_be_last in _stages(max_generations):
        if retune and generations and retune(ndtr(draws.reshape(-1, dimensions).T)):
            density = log_density(points)
        _recall_strays(points, density, random)
        proposals = _Proposals(draws.reshape(-1, dimensions), random)
        draws, densities, acceptance = _walk(log_density, points, density, proposals, length)
        generations += length
        if may_be_last:
            r_hat, effective_size = mixing(draws)
            if have_mixed(r_hat, effective_size).all() and densities.size >= least_draws:
                break
    likelihoods = densities - _log_prior(draws)
    return Chains(ndtr(draws), likelihoods, r_hat, effective_size, acceptance, generations)


def _log_prior(scores: Floats) -> Floats:
    return -0.5 * (scores**2).sum(axis=-1)


def _stages(generations: int) -> Iterator[tuple[int, bool]]:
    """Short ones, in which the proposals find their scale, and then ones that double."""
    short = min(_SETTLING, generations // 2) // _SHORT_STAGE
    yield from [(_SHORT_STAGE, False)] * short
    left, length = generations - short * _SHORT_STAGE, _FIRST_STAGE
    while left >= 3 * length:
        yield length, True
        left, length = left - length, 2 * length
    yield left, True


def _near_mode(
    log_density: Callable[[Floats], Floats],
    start: Floats,
    random: np.random.Generator,
    max_generations: int,
) -> tuple[Floats, Floats]:
    """Differential evolution, stopped when the densities differ as a normal sample's would."""
    from scipy.special import ndtri

    def scores(points: Floats) -> Floats:
        return ndtri(np.clip(points, 1e-12, 1 - 1e-12))

    def loss(points: Floats) -> Floats:
        return -log_density(scores(points.T))

    generations, spread = min(max_generations, _MOST_SEARCH), np.sqrt(len(start) / 2)
    found = evolve(loss, start, random, generations, tolerances=(spread, 0))
    return scores(found.population), -found.population_energies


def _recall_strays(points: Floats, density: Floats, random: np.random.Generator) -> None:
    """Move walkers that have failed, or are stuck far below the best, to where others are."""
    near = density >= density.max() - 20 - 2 * points.shape[1]
    # A quarter stay in any case: walkers that were all in one place could not spread again.
    best = np.argsort(-density, kind="stable")[: len(density) // 4]
    near[best] |= np.isfinite(density[best])
    hosts = random.choice(np.flatnonzero(near), (~near).sum())
    points[~near], density[~near] = points[hosts], density[hosts]


class _Proposals:
    """Some are fresh, from a fit to past draws. The rest are steps, shaped by those draws."""

    def __init__(self, past: Floats, random: np.random.Generator) -> None:
        self.random, self._past = random, past
        self._fit = fit_mixture(favouring_outskirts(past, random), random)

    def draw(self, points: Floats) -> tuple[Floats, Floats]:
        """A trial for each walker, and the logarithm of its Hastings ratio."""
        random, (count, dimensions) = self.random, points.shape
        fresh, local = self._fit.draw(count, random), self._fit.steps(count, random)
        one, other = self._past[random.integers(len(self._past), size=(2, count))]
        # Steps of many sizes cope with curved ridges. A whole difference can cross between modes.
        size = 2.38 / np.sqrt(2 * dimensions) * np.exp(random.uniform(-2, 0.4, (count, 1)))
        kind = random.random(len(points))
        size[kind > 0.95] = 1
        stepped = points + size * np.where(kind[:, None] > 0.85, one - other + 0.01 * local, local)
        is_fresh = kind < _FRESH_SHARE
        ratio = np.where(is_fresh, self._fit.log_density(points) - self._fit.log_density(fresh), 0)
        return np.where(is_fresh[:, None], fresh, stepped), ratio


def _walk(
    log_density: Callable[[Floats], Floats],
    points: Floats,
    density: Floats,
    proposals: _Proposals,
    length: int,
) -> tuple[Floats, Floats, float]:
    """Move the walkers in place. Gives their draws and densities, and the share accepted."""
    stride, accepted = -(-length // MOST_KEPT), 0
    draws = np.empty((-(-length // stride), *points.shape))
    densities = np.empty(draws.shape[:2])
    for generation in range(length):
        trials, ratio = proposals.draw(points)
        new = log_density(trials)
        moves = new + ratio + proposals.random.exponential(size=len(new)) > density
        points[moves], density[moves] = trials[moves], new[moves]
        draws[generation // stride], densities[generation // stride] = points, density
        accepted += int(moves.sum())
    return draws, densities, accepted / (length * len(points))


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """Split R-hat and effective size, of (generations, walkers, parameters); NaN if none moved."""
    half = len(draws) // 2
    with np.errstate(all="ignore"):
        by_parameter = np.moveaxis(draws, 2, 0)
        found = [_mixing(np.c_[chains[:half], chains[-half:]]) for chains in by_parameter]
    r_hat, effective_size = np.transpose(found)
    return np.where(np.isfinite(r_hat), r_hat, np.nan), effective_size


def have_mixed(r_hat: Floats, effective_size: Floats) -> NDArray[np.bool]:
    return (r_hat <= MOST_R_HAT) & (effective_size >= LEAST_EFFECTIVE_SIZE)


def _mixing(chains: Floats) -> tuple[float, float]:
    length, means = len(chains), chains.mean(axis=0)
    power = abs(np.fft.rfft(chains - means, 2 * length, axis=0)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:length] / length
    within, pooled = covariance[0] * length / (length - 1), covariance[0] + means.var(ddof=1)
    correlation = np.r_[1, 1 - (within - covariance[1:]) / pooled]
    # Geyer's rule: sum pairs of lags while they are positive, and let none exceed the last.
    pairs = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return np.sqrt(pooled / within), chains.size / np.maximum(2 * pairs.clip(0).sum() - 1, 1)
