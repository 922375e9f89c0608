"""Regressing a gauge's monthly flows on a model's, and finding how long its errors last."""

import itertools

import numpy as np

from gilgai.ensemble.generators.fitted import as_tuples
from gilgai.ensemble.generators.runoff_errors.model import (
    TERMS,
    Regression,
    antecedents,
    spread_terms,
    terms,
)
from gilgai.kernels.memory import Floats, Integers

# A short gauge leans towards a model with no bias, whose errors grow a little with the flow.
_PRIOR_COEFFICIENTS, _PRIOR_PRECISION = np.array([term == "level" for term in TERMS]), 1 / 0.3**2
_PRIOR_SPREAD, _SPREAD_PRECISION = np.array([0, 0.3, 0]), np.array([0, 4, 4])
_LEAST_SPREAD = 1e-3  # of a model that is perfect
_ROUNDS = 25

_FAST_CORRELATIONS, _SLOW_SHARES = np.arange(9) / 10, np.arange(17) / 20
_SLOW_CORRELATIONS = np.exp(-1 / np.array([6, 12, 24, 48, 96]))  # they fall by e in so many months
_MEMORIES = np.array([*itertools.product(_FAST_CORRELATIONS, _SLOW_CORRELATIONS, _SLOW_SHARES)])
_LIKELY_MEMORIES = 50


def regress(levels: Floats, gauged: Floats, months: Integers) -> tuple[Regression, Floats]:
    """From the model's levels and the gauge's, which are NaN where they are not known.

    Gives each month's standardised residual too.
    """
    from scipy.linalg import matmul_toeplitz

    known, antecedent = ~np.isnan(gauged), antecedents(levels[:, None], 1.0)
    design = np.hstack(terms(levels[:, None], months, antecedent[:-1]))
    spread_design = np.hstack(spread_terms(levels[:, None]))
    coefficients, spread = _fit(design[known], spread_design[known], gauged[known])
    sizes = np.exp(spread_design @ spread)
    residuals = (gauged - design @ coefficients) / sizes

    memories = _likely_memories(residuals)
    fast, slow, share = memories[1:].T[..., None]
    lags = np.arange(len(levels))
    correlations = ((1 - share) * fast**lags + share * slow**lags).mean(axis=0)
    # Errors that persist tell less than their number suggests, so the covariance is a sandwich.
    weighted, prior = design * (known / sizes)[:, None], _PRIOR_PRECISION * np.eye(len(TERMS))
    inverse = np.linalg.inv(weighted.T @ weighted + prior)
    covariance = inverse @ (weighted.T @ matmul_toeplitz(correlations, weighted) + prior) @ inverse
    spread_error = np.sqrt((correlations**2).sum() / known.sum())
    regression = Regression(
        as_tuples(coefficients),
        as_tuples(np.linalg.cholesky(covariance)),
        as_tuples(spread),
        float(spread_error),
        as_tuples(memories),
    )
    return regression, residuals


def _fit(design: Floats, spread_design: Floats, gauged: Floats) -> tuple[Floats, Floats]:
    """The likeliest mean and log spread: least squares for one and a scoring step for the other."""
    spread = _PRIOR_SPREAD + np.array([np.log(gauged.std() + _LEAST_SPREAD), 0, 0])
    information = 2 * spread_design.T @ spread_design + np.diag(_SPREAD_PRECISION)
    for _ in range(_ROUNDS):
        sizes = np.exp(spread_design @ spread)
        weighted = design / sizes[:, None]
        coefficients = np.linalg.solve(
            weighted.T @ weighted + _PRIOR_PRECISION * np.eye(len(TERMS)),
            weighted.T @ (gauged / sizes) + _PRIOR_PRECISION * _PRIOR_COEFFICIENTS,
        )
        squares = ((gauged - design @ coefficients) ** 2 + _LEAST_SPREAD**2) / sizes**2
        gradient = spread_design.T @ (squares - 1) - _SPREAD_PRECISION * (spread - _PRIOR_SPREAD)
        spread = spread + np.clip(np.linalg.solve(information, gradient), -0.5, 0.5)
    return coefficients, spread


def _likely_memories(residuals: Floats) -> Floats:
    """The best of the `_MEMORIES`, and then a sample of them in proportion to their likelihood."""
    centred = residuals - np.nanmean(residuals)
    log_likelihood = _log_likelihoods(centred / (np.nanstd(centred) or 1))
    # In order of the variance that each gives to a long mean, so that the sample spans that.
    fast, slow, share = _MEMORIES.T
    order = np.argsort((1 - share) * (1 + fast) / (1 - fast) + share * (1 + slow) / (1 - slow))
    cumulative = np.cumsum(np.exp(log_likelihood - log_likelihood.max())[order])
    shares = (np.arange(_LIKELY_MEMORIES) + 0.5) / _LIKELY_MEMORIES
    sample = order[np.searchsorted(cumulative, shares * cumulative[-1])]
    return _MEMORIES[[log_likelihood.argmax(), *sample]]


def _log_likelihoods(errors: Floats) -> Floats:
    """Of each of the `_MEMORIES`, by a Kalman filter on the fast and the slow part."""
    fast, slow, share = _MEMORIES.T
    kept = np.array([fast, slow])
    variances = np.array([1 - share, share])
    fresh = variances * (1 - kept**2)
    parts, covariance, total = np.zeros_like(kept), np.zeros_like(share), np.zeros_like(share)
    for error in errors:
        if not np.isnan(error):
            with_error = variances + covariance
            variance, surprise = with_error.sum(axis=0), error - parts.sum(axis=0)
            total -= (np.log(variance) + surprise**2 / variance) / 2
            parts = parts + with_error * (surprise / variance)
            variances = variances - with_error**2 / variance
            covariance = covariance - with_error.prod(axis=0) / variance
        parts, variances = kept * parts, kept**2 * variances + fresh
        covariance = fast * slow * covariance
    return total
