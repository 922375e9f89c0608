"""Quantiles over members of the flow at each step, and how often they hold the observed flow.

All the members advance together, a short stretch at a time, so the quantiles are exact and memory
is bounded. A step here is one of the observed flow, which may be several of the record's.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gilgai.ensemble.core.checkpoints import Checkpoints
from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.error_model import MeasuredErrors, StatedErrors
from gilgai.ensemble.inference.runs import Runs
from gilgai.ensemble.inference.weights import quantiles
from gilgai.ensemble.running.simulation import Simulation, array_bytes
from gilgai.kernels.memory import Floats, Integers
from gilgai.kernels.vector import LANES

STATE_BYTES = 350_000_000
_STRETCH_VALUES = 2**20
QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
INTERVALS = (0.95, 0.9, 0.5)  # between the quantiles, from the outside in
MEDIAN = QUANTILES.index(0.5)
# The shares of the steps, ranked by median runoff, at which each class starts and ends. Ranking by
# observed flow would pick out the errors, and so fail even a perfect band.
FLOW_CLASSES = {"all": (0, 1), "low": (0, 0.5), "middle": (0.5, 0.9), "high": (0.9, 1)}


def most_members(runs: Runs, values: Values) -> int:
    """How many members' states can be held at once."""
    effort = runs.model.core.effort(values)
    largest = slice(LANES) if effort is None else np.argsort(effort, kind="stable")[-LANES:]
    _, trial = next(runs.blocks({path: value[largest] for path, value in values.items()}))
    held = array_bytes(trial.block) + array_bytes(list(trial.carried().values()))
    return max(
        int(STATE_BYTES / (held / LANES + 8 * runs.model.core.tile_values / runs.model.lanes)), 1
    )


class Passes:
    """Runs members through records for one band after another, and saves its progress.

    A task that is tried again must ask for the same bands in the same order.
    """

    def __init__(self, results: Results) -> None:
        self._checkpoints, self._saved = Checkpoints(results), results.restore()
        self._bands: dict[str, Floats] = {}  # those that are finished

    def band(
        self,
        runs: Runs,
        values: Values,
        reduce: Callable[[slice, Floats], Floats],
        width: int = 0,
    ) -> Floats:
        """`reduce` turns some steps' runoff, as (steps, members), into rows by those steps.

        The stretches leave room for `width` numbers a step.
        """
        name = f"band.{len(self._bands)}"
        parts = [self._saved[name]] if name in self._saved else []
        done, steps = sum(part.shape[1] for part in parts), len(runs.edges) - 1
        if done < steps:
            blocks = list(runs.blocks(values, settle=not done))
            states = {
                f"state.{number}.{part}": array
                for number, (_, simulation) in enumerate(blocks)
                for part, array in simulation.carried().items()
            }
            if done:
                for key, array in states.items():
                    array[...] = self._saved.pop(key)
                for _, simulation in blocks:
                    simulation.steps_done = int(runs.edges[done])
            for stretch, runoff in _stretches(runs, blocks, done, width):
                parts.append(reduce(stretch, runoff))
                self._checkpoints.offer(lambda: self._bands | states | {name: np.hstack(parts)})
        self._bands[name] = np.hstack(parts)
        return self._bands[name]


def runoff_band(passes: Passes, runs: Runs, values: Values, weights: Floats | None) -> Floats:
    """As (quantiles, steps)."""
    return passes.band(runs, values, lambda _, runoff: quantiles(runoff, QUANTILES, weights))


def predictive_band(
    passes: Passes,
    runs: Runs,
    values: Values,
    draws: Integers,
    median: Floats,
    errors: MeasuredErrors | StatedErrors,
) -> tuple[Floats, Floats]:
    """As (quantiles, steps), with each step's chance of no flow. `draws` index the members."""

    def reduce(steps: slice, runoff: Floats) -> Floats:
        flow = errors.added_to(runoff[:, draws], median[steps])
        return np.vstack([quantiles(flow, QUANTILES), (flow == 0).mean(axis=1)])

    rows = passes.band(runs, values, reduce, len(draws))
    return rows[:-1], rows[-1]


def _stretches(
    runs: Runs, blocks: list[tuple[slice, Simulation]], start: int, width: int
) -> Iterator[tuple[slice, Floats]]:
    """Runoff as (steps, members), from the step at which the blocks stand."""
    count = sum(simulation.members for _, simulation in blocks)
    longest = np.diff(runs.edges).max()
    stride = max(_STRETCH_VALUES // max(count * longest, width), 1)
    for first in range(start, len(runs.edges) - 1, stride):
        edges = runs.edges[first : first + stride + 1]
        flow = np.empty((edges[-1] - edges[0], count))
        for members, simulation in blocks:
            for step, tile in simulation.tiles(runs.forcing, edges[-1]):
                runoff = tile["runoff"][:, : simulation.members]
                flow[step - edges[0] :][: len(runoff), members] = runoff
        flow[np.isinf(flow)] = np.nan
        if longest > 1:
            flow = np.add.reduceat(flow, edges[:-1] - edges[0])
        yield slice(first, first + stride), flow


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
