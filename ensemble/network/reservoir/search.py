"""The greatest demand that a storage meets, and the least storage that meets a demand.

Values are tried only at the rungs exp(n * _RUNG). An answer is the last rung that is enough, so it
is within 1e-4 of the true one, on the safe side.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.network.reservoir.operation import Dam, InflowYear, Trials
from gilgai.kernels.memory import Floats, Integers, padded

_RUNG = math.log1p(1e-4)
_RUNGS = round(math.log(1e15) / _RUNG)  # a value this far below the ceiling is zero
_LIKELY_RUNGS = 2**15  # a yield is seldom so far, 26 times, below what all the water could give
_GRID = 5  # restrictions can make a greater demand easier to meet, so each pass tries a grid


@dataclass(frozen=True)
class ReservoirSearch:
    """Each pass over the inflow tries at least `least_candidates` values for each question, and as
    many as fill the lanes unless members do. More mean fewer passes, but more work in all."""

    dam: Dam
    inflow: Callable[[], Iterable[InflowYear]]
    measure: str
    least_candidates: int = 1
    members_in_lanes: bool = False
    lead_in: Sequence[InflowYear] = ()

    def candidates(self, questions: int) -> int:
        least = self.least_candidates
        if self.dam.settings.restrictions:
            least = max(least, _GRID)
        if not self.members_in_lanes:
            return padded(questions * least) // questions
        # A lone, plain trial would wait for its inflow to be read.
        return least if self.dam.settings.has_rules else max(least, 3 // questions)

    def yields(
        self, total_water: Floats, capacity: Floats, reliability: Floats, years: float = 0
    ) -> Floats:
        """Annual yields by member and question, given all the water that each member receives.

        If the run's `years` are given, the search starts nearer to the answer.
        """
        most = (np.nan_to_num(total_water, posinf=0)[:, None] + capacity) / reliability
        capacities = np.repeat(capacity, self.candidates(len(reliability)))

        def trial(demands: Floats) -> tuple[Floats, Floats]:
            return capacities, demands

        # No reliability is reached if all the water there is cannot supply that share of one day.
        top = _rung_above(367 * most)
        if years < 1 or self.candidates(len(reliability)) > 1:
            rung = self._climb(top, reliability, trial)
        else:
            likely_top = _rung_above(most / years) + 1
            rung = self._climb(likely_top, reliability, trial, _LIKELY_RUNGS)
            if (is_beyond := rung == likely_top - 1).any():  # as it may be if the demand varies
                rung = np.where(is_beyond, self._climb(top, reliability, trial), rung)
        return np.where(rung > top - _RUNGS, np.exp(rung * _RUNG), 0.0)

    def storages(
        self, members: int, ceiling: Floats, demand: Floats, reliability: Floats
    ) -> Floats:
        """Capacities by member and question; infinite if the ceiling's is not enough."""
        highest = np.floor(np.log(np.maximum(ceiling, 1e-200)) / _RUNG).astype(np.int64)
        top = np.tile(_RUNGS - highest - 1, (members, 1))  # the rungs are those of 1 / capacity
        demands = np.repeat(demand, self.candidates(len(reliability)))
        rung = self._climb(top, reliability, lambda inverses: (1 / inverses, demands))
        capacity = np.where(rung == top - 1, 0, np.exp(-rung * _RUNG))
        return np.where(rung == top - _RUNGS, np.inf, capacity)

    def _climb(
        self,
        top: Integers,
        reliability: Floats,
        trial: Callable[[Floats], tuple[Floats, Floats]],  # capacities and demands, from values
        first_drop: int = 0,
    ) -> Integers:
        """The last rung below `top` that is enough, before the first found that is not.

        With a `first_drop`, the first try is so many rungs below the top.
        """
        count = self.candidates(len(reliability))
        met, unmet, positions = top - _RUNGS, top, np.arange(1, count + 1)
        while (unmet - met > 1).any():
            rungs = met[..., None] + (unmet - met)[..., None] * positions // (count + 1)
            if first_drop:
                rungs, first_drop = (top - first_drop)[..., None], 0
            capacity, demand = trial(np.exp(rungs * _RUNG).reshape(len(rungs), -1))
            trials = Trials(self.dam, capacity, demand, self.members_in_lanes, self.lead_in)
            trials.run(self.inflow(), is_search=True)
            wanted = np.repeat(reliability, count) - 1e-13
            enough = (trials.reliability(self.measure) >= wanted) & trials.keeps_limits()
            enough = enough.reshape(rungs.shape) | (rungs == met[..., None])
            unmet = np.where(enough, unmet[..., None], rungs).min(axis=-1)
            met = np.where(rungs < unmet[..., None], rungs, met[..., None]).max(axis=-1)
        return met


def _rung_above(values: Floats) -> Integers:
    return np.ceil(np.log(np.maximum(values, 1e-200)) / _RUNG).astype(np.int64)
