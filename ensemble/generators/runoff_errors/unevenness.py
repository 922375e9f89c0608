"""An error in how unevenly a river flows, which sways a yield as much as one in its volume does.

Each month's flow, as a multiple of the mean, is raised to an exponent. One above 1 deepens the
droughts, and one below 1 eases them. The whole is then scaled to keep its mean.
"""

import numpy as np

from gilgai.kernels.memory import Floats

# Months beyond these multiples of the mean are all changed alike, so that floods stay as they are.
_LEAST_FLOW, _MOST_FLOW = 1e-3, 3.0
EXPONENT_RANGE = (0.4, 2.5)
_TRIED = np.geomspace(*EXPONENT_RANGE, 41)


def factors(months: Floats, exponents: Floats) -> Floats:
    """On flows (months, lanes) with a long-term mean of 1, before they are scaled to keep it."""
    return np.clip(months, _LEAST_FLOW, _MOST_FLOW) ** (exponents - 1)


def gains(months: Floats, exponents: Floats) -> Floats:
    """What those factors multiply each lane's mean by."""
    return (months * factors(months, exponents)).mean(axis=0)


def _steady_share(months: Floats) -> Floats:
    """Of the mean flow, that could be drawn at a steady rate with no storage between months."""
    return np.minimum(months / months.mean(axis=0), 1).mean(axis=0)


def exponent_between(predicted: Floats, observed: Floats) -> float:
    """That which makes the predicted months as uneven as the observed."""
    relative = (predicted / predicted.mean())[:, None]
    shares = _steady_share(relative * factors(relative, _TRIED))  # which fall as it rises
    return float(np.interp(-_steady_share(observed), -shares, _TRIED))
