"""Correlation matrices that were estimated a pair at a time."""

import numpy as np

from gilgai.kernels.memory import Floats

_LEAST_EIGENVALUE = 1e-4


def made_valid(matrices: Floats) -> Floats:
    """With the eigenvalues floored, and a unit diagonal. An unknown entry is taken as zero."""
    matrices = np.where(np.eye(matrices.shape[-1]), 1, np.clip(np.nan_to_num(matrices), -1, 1))
    floored = matrix_power(matrices, 1, _LEAST_EIGENVALUE)
    scale = np.sqrt(np.diagonal(floored, axis1=-2, axis2=-1))
    return floored / (scale[..., :, None] * scale[..., None, :])


def matrix_power(matrices: Floats, power: float, least: float = 1e-12) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, least)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


def correlation(x: Floats, y: Floats) -> Floats:
    """Pearson's, along the first axis, of the pairs that are known; NaN if either is constant."""
    known = ~np.isnan(x + y)
    count = np.maximum(known.sum(axis=0), 1)
    x, y = (np.where(known, v - np.sum(v * 1.0, axis=0, where=known) / count, 0) for v in (x, y))
    spread = np.sqrt((x * x).sum(axis=0) * (y * y).sum(axis=0))
    return (x * y).sum(axis=0) / np.where(spread > 1e-12, spread, np.nan)


def between_sites(values: Floats) -> Floats:
    """From (sites, samples, ...), valid matrices as (..., sites, sites)."""
    pairs = np.array([[correlation(x, y) for y in values] for x in values])
    return made_valid(np.moveaxis(pairs, (0, 1), (-2, -1)))
