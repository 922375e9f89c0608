"""Whether Markov chains have mixed. Draws are (generations, walkers, parameters)."""

import numpy as np
from numpy.typing import NDArray

from gilgai.kernels.memory import Floats

MOST_R_HAT, LEAST_EFFECTIVE_SIZE = 1.01, 400


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """Each parameter's split R-hat and effective size. They are NaN if no walker moved."""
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
