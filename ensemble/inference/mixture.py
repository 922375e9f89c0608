"""A mixture of Student's t distributions, fitted to draws. Points are (points, dimensions).

It can follow a curved ridge, such as the parameters that give the observed volume lie along. Sums
are by `einsum`, whose bits do not depend on the number of threads.
"""

import numpy as np

from gilgai.kernels.memory import Floats, Integers

_FREEDOM = 4  # the tails must be heavier than the posterior's
_MOST_PARTS, _MOST_FITTED, _ROUNDS = 16, 6000, 20
_DRAWS_PER_NUMBER = 10  # distinct draws for each number of each part's covariance
_OUTSKIRTS_POWER, _MOST_FAVOUR = 0.6, 30  # of the inverse density, and a cap on that
_WHOLE_SHARE = 0.1  # kept for one part that covers all the draws, lest the others leave holes


def _root(covariance: Floats) -> Floats:
    """A Cholesky factor, even of draws that lie in a plane."""
    ridge = np.diag(1e-6 * np.diag(covariance) + 1e-14)
    return np.asarray(np.linalg.cholesky(covariance + ridge), dtype=float)


class Mixture:
    def __init__(self, shares: Floats, centres: Floats, covariances: Floats) -> None:
        self.shares, self.centres, self.covariances = shares, centres, covariances
        self._roots = np.array([_root(one) for one in covariances])
        self._whiten = np.linalg.inv(self._roots)
        self._log_scale = np.log(shares) + np.log(np.einsum("kii->ki", self._whiten)).sum(axis=1)

    def log_parts(self, points: Floats) -> Floats:
        """Each part's share times its density, as (parts, points), but for a constant."""
        white = np.einsum("kij,kjw->kiw", self._whiten, points.T - self.centres[..., None])
        tails = np.log1p((white**2).sum(axis=1) / _FREEDOM)
        return self._log_scale[:, None] - 0.5 * (_FREEDOM + points.shape[1]) * tails

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self.log_parts(points))

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        part, apart = self._deviations(count, random)
        return self.centres[part] + apart

    def steps(self, count: int, random: np.random.Generator) -> Floats:
        """Each is shaped like one of the parts, and is as likely as its reverse."""
        return self._deviations(count, random)[1]

    def _deviations(self, count: int, random: np.random.Generator) -> tuple[Integers, Floats]:
        part = random.choice(len(self.shares), count, p=self.shares)
        normal = random.standard_normal((count, self.centres.shape[1]))
        stretch = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        return part, stretch * np.einsum("wij,wj->wi", self._roots[part], normal)


def fit_mixture(draws: Floats, random: np.random.Generator) -> Mixture:
    """With as many parts as the draws can fix, by expectation and maximisation."""
    draws = random.permutation(draws)[:_MOST_FITTED]
    whole = _weighted(draws, np.ones((1, len(draws))))
    numbers = draws.shape[1] * (draws.shape[1] + 1) // 2
    count = min(len(np.unique(draws[:, 0])) // (_DRAWS_PER_NUMBER * numbers), _MOST_PARTS)
    if count < 2:
        return whole
    parts = Mixture(
        np.full(count, 1 / count), draws[:count], whole.covariances.repeat(count, 0) / 4
    )
    for _ in range(_ROUNDS):
        logarithms = parts.log_parts(draws)
        belonging = np.exp(logarithms - np.logaddexp.reduce(logarithms))
        parts = _weighted(draws, belonging[belonging.sum(axis=1) > draws.shape[1]])
    return Mixture(
        np.r_[_WHOLE_SHARE, (1 - _WHOLE_SHARE) * parts.shares],
        np.r_[whole.centres, parts.centres],
        np.r_[whole.covariances, parts.covariances],
    )


def favouring_outskirts(draws: Floats, random: np.random.Generator) -> Floats:
    """Draws to fit proposals to. A walker sticks wherever those are thinner than the posterior."""
    draws = draws[random.permutation(len(draws))[: 4 * _MOST_FITTED]]
    sparseness = -fit_mixture(draws, random).log_density(draws)
    weights = np.exp(_OUTSKIRTS_POWER * (sparseness - np.median(sparseness))).clip(1, _MOST_FAVOUR)
    return random.choice(draws, min(len(draws), _MOST_FITTED), p=weights / weights.sum())


def _weighted(draws: Floats, belonging: Floats) -> Mixture:
    """`belonging` is each draw's share in each part, as (parts, draws)."""
    sizes = belonging.sum(axis=1)
    weights = belonging / sizes[:, None]
    centres = np.einsum("kw,wi->ki", weights, draws)
    apart = np.ascontiguousarray(draws.T) - centres[..., None]
    covariances = np.einsum("kiw,kjw->kij", apart * weights[:, None], apart)
    return Mixture(sizes / sizes.sum(), centres, covariances)
