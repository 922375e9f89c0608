"""Quantiles over members of the flow at each step, in bounded memory.

All the members advance together, a short stretch at a time, so the quantiles are exact.
"""

from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.models.base import Values
from gilgai.ensemble.simulation import array_bytes
from gilgai.ensemble.studies.uncertainty.likelihood import with_errors
from gilgai.ensemble.studies.uncertainty.runs import Runs
from gilgai.ensemble.studies.uncertainty.weights import quantiles
from gilgai.kernels.memory import Floats
from gilgai.kernels.scores import CARRY, COMPARE
from gilgai.kernels.vector import LANES

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
INTERVALS = (0.95, 0.9, 0.5)  # between the quantiles, from the outside in

STATE_BYTES = 350_000_000
_STRETCH_VALUES = 2**21
_LEAST_DEVIATES = 1000


@dataclass(frozen=True)
class Band:
    quantiles: Floats  # by step of the run
    coverage: Floats  # share of the scored observations within each interval


def most_members(runs: Runs, values: Values) -> int:
    """How many members' states can be held at once."""
    effort = runs.model.effort(values)
    largest = slice(LANES) if effort is None else np.argsort(effort, kind="stable")[-LANES:]
    _, trial = next(runs.blocks({path: value[largest] for path, value in values.items()}))
    held = array_bytes(trial.block) + array_bytes(list(trial.carried().values()))
    return max(int(STATE_BYTES / (held / LANES + 8 * runs.model.tile_values / runs.model.lanes)), 1)


def _deviates(members: int) -> Floats:
    """Evenly spaced normal scores, dealt at random, as (draws, members).

    A band is of one step at a time, so the same ones serve every step and add no jitter.
    """
    from scipy.special import ndtri

    count = members * -(-_LEAST_DEVIATES // members)
    return ndtri((np.random.default_rng(0).permutation(count) + 0.5) / count).reshape(-1, members)


def find_bands(
    runs: Runs, values: Values, weights: Floats | None, errors: Values, mean_flow: float
) -> dict[str, Band]:
    """The `runoff` band, and given the errors of equally weighted members the `predictive` one.

    They are taken at the step at which flow was observed, and spread evenly over it.
    """
    blocks, count = list(runs.blocks(values)), len(next(iter(values.values())))
    edges = np.r_[0, np.flatnonzero(runs.flow.action != CARRY) + 1]
    lengths, deviates = np.diff(edges), _deviates(count)
    stride = max(_STRETCH_VALUES // (deviates.size * lengths.max()), 1)
    parts: dict[str, list[Floats]] = {"runoff": [], **({"predictive": []} if errors else {})}
    for first in range(0, len(lengths), stride):
        own = edges[first : first + stride + 1]
        flow = np.empty((own[-1] - own[0], count))
        for members, simulation in blocks:
            for step, tile in simulation.tiles(runs.forcing, own[-1]):
                runoff = tile["runoff"][:, : simulation.members]
                flow[step - own[0] :][: len(runoff), members] = runoff
        flow[np.isinf(flow)] = np.nan
        flow = np.add.reduceat(flow, own[:-1] - own[0]) if lengths.max() > 1 else flow
        parts["runoff"].append(quantiles(flow, QUANTILES, weights))
        if errors:
            each = np.broadcast_to(flow[:, None], (len(flow), *deviates.shape))
            observable = with_errors(each, deviates, errors, mean_flow).reshape(len(flow), -1)
            parts["predictive"].append(quantiles(observable, QUANTILES))
    bands, observed = {}, runs.flow.values
    for name, stretches in parts.items():
        totals = np.concatenate(stretches, axis=1)
        scored = totals[:, runs.flow.action[edges[1:] - 1] == COMPARE]
        low, high = scored[: len(INTERVALS)], scored[::-1][: len(INTERVALS)]
        coverage = ((low <= observed) & (observed <= high)).mean(axis=1)
        bands[name] = Band(np.repeat(totals / lengths, lengths, axis=1), coverage)
    return bands
