"""Random fields of conductivity along the slope, after Freeze (1980)."""

import numpy as np

from gilgai.kernels.memory import Floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mixed(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64."""
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(multiplier)
    return bits ^ bits >> np.uint64(31)


def correlated_deviates(field: Floats, spacings: Floats, length: Floats) -> Floats:
    """Standard normal (segments, members), correlated as exp(-distance / length).

    They depend only on each member's `field` number and the `spacings` of its segments.
    """
    from scipy.special import ndtri  # slow to load

    counters = np.arange(1, len(spacings) + 2, dtype=np.uint64)[:, None]
    bits = _mixed(_mixed((field + 0.0).view(np.uint64)) + _GOLDEN * counters)
    deviates = ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
    with np.errstate(divide="ignore"):  # a length of zero makes them independent
        kept = np.exp(-spacings / length)
    for index, share in enumerate(kept):
        fresh = np.sqrt(1 - share * share) * deviates[index + 1]
        deviates[index + 1] = share * deviates[index] + fresh
    return deviates
