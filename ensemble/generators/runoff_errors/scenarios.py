"""Carrying the baseline's errors over to a scenario, without undoing the scenario's change.

Arrays are (months, lanes). A *factor* is a month's flow with its errors, over the model's.
"""

import numpy as np

from gilgai.ensemble.generators.runoff_errors.months import MonthlyFlows
from gilgai.kernels.memory import Floats, Integers

_MOST_GAIN = 4  # on the water that a wetter scenario adds


def carried_over(factors: Floats, baseline: Floats, flows: Floats) -> Floats:
    """A scenario takes the baseline's factors, but a trickle's cannot multiply what it adds."""
    added_share = np.maximum(1 - baseline / flows, 0)
    return factors - added_share * np.maximum(factors - _MOST_GAIN, 0)


def keeping_volume(factors: Floats, months: MonthlyFlows, baseline_lanes: Integers) -> Floats:
    """Factors under which the months' total changes by the share that the model's does.

    A change of land use moves water between wet months and dry ones, whose errors differ, so the
    baseline's factors would take a part of it away or add to it. The difference is shared among
    the months by the size of their change. None then changes the other way, or runs below zero.
    """
    modelled = months.means * months.lengths[:, None]
    flows = modelled * factors
    before = flows[:, baseline_lanes]
    modelled_total, total = modelled.sum(axis=0), flows.sum(axis=0)
    of_total = total / modelled_total
    wanted = carried_over(of_total[baseline_lanes], modelled_total[baseline_lanes], modelled_total)
    # How far each month may move, as a share of its flow.
    room = abs(flows - before) / (np.maximum(flows, before) + 1e-300)
    lacking = (wanted - of_total) * modelled_total
    return factors * (1 + room * np.clip(lacking / ((room * flows).sum(axis=0) + 1e-300), -1, 1))
