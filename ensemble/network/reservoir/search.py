"""The greatest demand that a storage meets, and the least storage that meets a demand.

Values are tried only at the rungs exp(n * _RUNG). An answer is the last rung that is enough, so it
is within 1e-4 of the true one, on the safe side.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.network.reservoir.held import HeldInflow
from gilgai.ensemble.network.reservoir.narrowing import Narrowing, Run, SlowEnd
from gilgai.ensemble.network.reservoir.operation import Dam, Trials
from gilgai.kernels.memory import Floats, Integers, padded
from gilgai.kernels.vector import LANES

_RUNG = math.log1p(1e-4)
_RUNGS = round(math.log(1e15) / _RUNG)  # a value this far below the ceiling is zero
_GRID = 5  # restrictions can make a greater demand easier to meet, so each pass tries a grid
# In rungs: the first strides from a guess by the mean flow and from one by months, and how closely
# that second guess is worth finding.
_ROUGH_STRIDE, _FINE_STRIDE, _GUESS_WIDTH = 4096, 192, 96
_LEAST_STEPS_TO_GUESS = 60  # in a year
_MOST_TRIALS = 2048  # at once, for the memory that each keeps of its years


@dataclass(frozen=True)
class _Questions:
    """Arrays are (members, questions), or (questions,) where the members share them."""

    top: Integers  # a rung that is not enough
    guess: Integers
    reliability: Floats
    given: Floats  # the capacity, or else the demand
    asks_yield: bool


def _trial_at(rungs: Integers, given: Floats, asks_yield: bool) -> tuple[Floats, Floats]:
    """The capacity and the demand. A storage's rungs are those of 1 / capacity."""
    values = np.exp(rungs * _RUNG)
    return (given, values) if asks_yield else (1 / values, given)


@dataclass(frozen=True)
class ReservoirSearch:
    """With restrictions, each pass over the inflow tries at least `least_candidates` values for
    each question, and as many as fill the lanes unless members do."""

    dam: Dam
    inflow: HeldInflow
    measure: str
    least_candidates: int = 1
    members_in_lanes: bool = False

    def yields(self, total_water: Floats, capacity: Floats, reliability: Floats) -> Floats:
        """Annual yields by member and question, given all the water that each member receives."""
        most = (np.nan_to_num(total_water, posinf=0)[:, None] + capacity) / reliability
        # No reliability is reached if all the water there is cannot supply that share of one day.
        top, guess = _rung_above(367 * most), _rung_above(0.6 * most / self.inflow.duration)
        rung = self._answer(_Questions(top, guess, reliability, capacity, asks_yield=True))
        return np.where(rung > top - _RUNGS, np.exp(rung * _RUNG), 0.0)

    def storages(
        self, members: int, ceiling: Floats, demand: Floats, reliability: Floats
    ) -> Floats:
        """Capacities by member and question; infinite if the ceiling's is not enough."""
        highest = np.floor(np.log(np.maximum(ceiling, 1e-200)) / _RUNG).astype(np.int64)
        top = np.tile(_RUNGS - highest - 1, (members, 1))
        guess = -_rung_above(demand)
        rung = self._answer(_Questions(top, guess, reliability, demand, asks_yield=False))
        capacity = np.where(rung == top - 1, 0, np.exp(-rung * _RUNG))
        return np.where(rung == top - _RUNGS, np.inf, capacity)

    def _answer(self, asked: _Questions) -> Integers:
        return self._by_grids(asked) if self.dam.settings.restrictions else self._narrowed(asked)

    def _narrowed(self, asked: _Questions) -> Integers:
        """First by months, and then by the reservoir's own steps from that guess."""
        run, members = Run.of(self.inflow), np.arange(len(asked.top))[:, None]
        is_fine = run.steps > _LEAST_STEPS_TO_GUESS * run.count
        by_months, slow_end = run.by_months() if is_fine else None, self._slow_end(asked)
        arrays = members, asked.top, asked.guess, asked.reliability, asked.given
        flat = [array.ravel() for array in np.broadcast_arrays(*arrays)]
        # A vector's members lie side by side, and take each question in turn while in the cache.
        questions = np.arange(asked.top.size) % len(asked.reliability)
        order, found = np.lexsort([questions, flat[0] // LANES]), np.empty(len(questions), np.int64)
        for first in range(0, asked.top.size, _MOST_TRIALS):
            some = order[first : first + _MOST_TRIALS]
            member, top, guess, wanted, given = (array[some] for array in flat)
            trial_at = functools.partial(_trial_at, given=given, asks_yield=asked.asks_yield)
            bounds, stride = (top - _RUNGS, top), _ROUGH_STRIDE
            if by_months:
                rough = Narrowing(self.dam, by_months, self.measure, member, None)
                _, guess = rough.close(bounds, guess, stride, wanted, trial_at, _GUESS_WIDTH)
                stride = _FINE_STRIDE
            narrowing = Narrowing(self.dam, run, self.measure, member, slow_end)
            found[some], _ = narrowing.close(bounds, guess, stride, wanted, trial_at)
        return found.reshape(asked.top.shape)

    def _slow_end(self, asked: _Questions) -> SlowEnd:
        """A month's evaporation can leave less in a fuller lake, and with any losses a small
        reservoir need not fill when a large one does."""
        settings = self.dam.settings
        if not asked.asks_yield:
            return None if settings.has_rules else "met"
        return None if settings.has_lake and settings.step == "monthly" else "unmet"

    def _by_grids(self, asked: _Questions) -> Integers:
        """The last rung below the top that is enough, before the first found that is not."""
        count, questions = max(self.least_candidates, _GRID), len(asked.reliability)
        if not self.members_in_lanes:
            count = padded(questions * count) // questions
        given, wanted = np.repeat(asked.given, count), np.repeat(asked.reliability, count) - 1e-13
        met, unmet, positions = asked.top - _RUNGS, asked.top, np.arange(1, count + 1)
        while (unmet - met > 1).any():
            rungs = met[..., None] + (unmet - met)[..., None] * positions // (count + 1)
            capacity, demand = _trial_at(rungs.reshape(len(rungs), -1), given, asked.asks_yield)
            trials = Trials(self.dam, capacity, demand, self.members_in_lanes, self.inflow.lead_in)
            trials.run(self.inflow.years(), is_search=True)
            enough = (trials.reliability(self.measure) >= wanted) & trials.keeps_limits()
            enough = enough.reshape(rungs.shape) | (rungs == met[..., None])
            unmet = np.where(enough, unmet[..., None], rungs).min(axis=-1)
            met = np.where(rungs < unmet[..., None], rungs, met[..., None]).max(axis=-1)
        return met


def _rung_above(values: Floats) -> Integers:
    return np.ceil(np.log(np.maximum(values, 1e-200)) / _RUNG).astype(np.int64)
