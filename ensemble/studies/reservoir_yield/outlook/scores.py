"""How past outlooks of inflow compare with what the gauge then showed."""

from dataclasses import dataclass

import numpy as np

from gilgai.kernels.memory import Floats

BAND = (0.05, 0.95)
LEAST_YEARS = 5  # of climatology


def crps(members: Floats, observed: float) -> float:
    """The continuous ranked probability score, in the form that is fair to a small ensemble.

    It is the members' mean error, less half of the mean difference between two of them.
    """
    ordered, count = np.sort(members), len(members)
    differences = ((2 * np.arange(count) - count + 1) * ordered).sum()
    return float(abs(ordered - observed).mean() - differences / max(count * (count - 1), 1))


def share_held(members: Floats, observed: float) -> float:
    """Whether the band holds the outcome, from 0 to 1, with no credit for ties.

    No flow at all may tie with many members, and could then have any of their ranks. It counts as
    the share of those ranks that lie in the band, so a band that is right scores 90% on any river.
    """
    below, up_to = (members < observed).mean(), (members <= observed).mean()
    if up_to - below <= 1.5 / len(members):
        low, high = np.quantile(members, BAND)
        return float(low <= observed <= high)
    return float(np.ptp(np.clip([below, up_to], *BAND)) / (up_to - below))


def log_error(members: Floats, observed: float) -> float:
    """Of the median. It is NaN if the river was dry, and infinite if only the median is."""
    if not observed > 0:
        return np.nan
    median = np.median(members)
    return float(abs(np.log(median / observed))) if median > 0 else np.inf


@dataclass(frozen=True)
class Verdict:
    """On one outlook of one total."""

    held: float
    crps: float
    climatology_crps: float

    @classmethod
    def of(cls, members: Floats, observed: float, climatology: Floats) -> "Verdict":
        """NaN if the outcome is not known, or there is too little to compare with."""
        if np.isnan(observed) or not len(members) or len(climatology) < LEAST_YEARS:
            return cls(np.nan, np.nan, np.nan)
        scores = crps(members, observed), crps(climatology, observed)
        return cls(share_held(members, observed), *scores)
