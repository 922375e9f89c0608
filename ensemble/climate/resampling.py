"""How else the records might have turned out: the outer loop of the generator's uncertainty."""

from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.climate.correlations import matrix_power
from gilgai.ensemble.climate.history import History
from gilgai.kernels.memory import Floats

_BLOCK_YEARS = 3
_CORRELATIONS = np.linspace(-0.95, 0.95, 381)[:, None]


def resampled_years(histories: Sequence[History], random: np.random.Generator) -> list[list[int]]:
    """Each site's years, drawn in circular blocks. Sites draw alike in years that they share."""
    every = np.array(sorted({year for history in histories for year in history.years}))
    firsts = random.integers(len(every), size=20 * len(every))
    drawn = every[(firsts[:, None] + np.arange(_BLOCK_YEARS)) % len(every)].ravel().tolist()
    return [[year for year in drawn if year in h.years][: len(h.years)] for h in histories]


def annual_posterior(
    histories: Sequence[History], between: Floats, random: np.random.Generator
) -> Floats:
    """One draw of each site's annual mean, deviation and lag-one correlation, as (sites, 3).

    Errors in the sites' means go together as their years do, and in the rest as the square of it.
    """
    from scipy.special import ndtr

    roots = matrix_power(np.array([between, between**2, between**2]), 0.5)
    normals = (roots @ random.standard_normal((3, len(histories), 1)))[..., 0]
    return np.array(
        [_draw(h, own[0], *ndtr(own[1:])) for h, own in zip(histories, normals.T, strict=True)]
    )


def _draw(history: History, for_mean: float, for_spread: float, for_memory: float) -> Floats:
    """From the exact likelihood of a normal AR(1), with flat priors on mean, log sigma and r."""
    from scipy.special import chdtri

    totals = np.array([history.amounts[days].sum() for days in history.years.values()])
    follows, r = np.diff([*history.years], prepend=-9) == 1, _CORRELATIONS
    whitened = np.where(follows, totals - r * np.roll(totals, 1), np.sqrt(1 - r * r) * totals)
    weights = np.where(follows, 1 - r, np.sqrt(1 - r * r))
    precision = (weights * weights).sum(axis=1)
    means = (weights * whitened).sum(axis=1) / precision
    squares = np.maximum(((whitened - weights * means[:, None]) ** 2).sum(axis=1), 1e-12)
    freedom = len(totals) - 1
    density = (~follows).sum() * np.log(1 - r[:, 0] ** 2) - np.log(precision)
    density = (density - freedom * np.log(squares)) / 2
    cumulative = np.cumsum(np.exp(density - density.max()))
    chosen = np.searchsorted(cumulative, for_memory * cumulative[-1])
    noise = np.sqrt(squares[chosen] / chdtri(freedom, for_spread))
    mean = max(means[chosen] + for_mean * noise / np.sqrt(precision[chosen]), totals.mean() / 10)
    return np.array([mean, noise / np.sqrt(1 - r[chosen, 0] ** 2), r[chosen, 0]])
