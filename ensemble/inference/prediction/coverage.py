"""How often a band holds the observed flow."""

import numpy as np

from gilgai.kernels.memory import Floats

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
INTERVALS = (0.95, 0.9, 0.5)  # between the quantiles, from the outside in
MEDIAN = QUANTILES.index(0.5)
# The shares of the steps, ranked by median runoff, at which each class starts and ends. Ranking by
# observed flow would pick out the errors, and so fail even a perfect band.
FLOW_CLASSES = {"all": (0, 1), "low": (0, 0.5), "middle": (0.5, 0.9), "high": (0.9, 1)}


def is_within(quantiles: Floats, observed: Floats) -> Floats:
    """1 or 0, as (intervals, steps). The ends of a band are inside it."""
    low, high = quantiles[: len(INTERVALS)], quantiles[::-1][: len(INTERVALS)]
    return ((low <= observed) & (observed <= high)).astype(float)


def fair_coverage(
    quantiles: Floats, dry_chance: Floats, observed: Floats, median: Floats
) -> Floats:
    """As (flow classes, intervals), with ties at zero shared out.

    A zero ties with all of the prediction's chance of no flow, and counts as inside by the share of
    that chance that lies within the interval. So a true 90% band scores 90% however dry the river.
    """
    tail = (1 - np.array(INTERVALS)[:, None]) / 2
    inside = np.maximum(np.minimum(dry_chance, 1 - tail) - tail, 0)
    is_tied = (observed <= 0) & (dry_chance > 0)
    held = np.divide(inside, dry_chance, out=is_within(quantiles, observed), where=is_tied)
    ranked = held[:, np.argsort(median, kind="stable")]
    shares = np.full((len(FLOW_CLASSES), len(INTERVALS)), np.nan)
    for row, (start, end) in enumerate(FLOW_CLASSES.values()):
        steps = ranked[:, round(start * len(observed)) : round(end * len(observed))]
        if steps.size:
            shares[row] = steps.mean(axis=1)
    return shares
