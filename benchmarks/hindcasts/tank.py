"""A reservoir that shares no code with gilgai's, for the yield of a gauge or a synthetic world.

Water is in mm over the catchment, so the catchment's area never enters.
"""

import numba
import numpy as np

YEAR = 365.25  # days
_LEAST_SHARE = 1e-6  # of the most that could be drawn; a smaller yield is given as this
_HALVINGS = 16  # of the logarithm's range, which leaves 2 parts in 10,000


@numba.njit
def _never_fails(
    inflow: np.ndarray, lake_gain: np.ndarray, depth: float, capacity: float, demand: float
) -> bool:
    storage, cover_per_mm = capacity, 1 / depth
    for day in range(len(inflow)):
        cover = storage * cover_per_mm  # the share of the catchment that is under water
        storage += inflow[day] - demand + cover * (lake_gain[day] - inflow[day])
        if storage < 0:
            return False
        storage = min(storage, capacity)
    return True


def firm_yield(
    inflow: np.ndarray, capacity: float, lake_gain: np.ndarray | None = None, depth: float = np.inf
) -> float:
    """The greatest steady draft, in mm a year, that a reservoir which starts full always meets.

    A lake has the same mean `depth` in mm at every level. It gains `lake_gain`, which is rain less
    evaporation, and the land under it sheds no runoff.
    """
    if lake_gain is None:
        lake_gain = np.zeros(len(inflow))
    high = inflow.mean() + capacity / len(inflow) + capacity / depth * lake_gain.clip(0).mean()
    low = high * _LEAST_SHARE
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        if _never_fails(inflow, lake_gain, depth, capacity, middle):
            low = middle
        else:
            high = middle
    return float(low * YEAR)
