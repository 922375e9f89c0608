"""Closing a bracket on each answer, for a reservoir with no restrictions.

A greater demand, or a smaller capacity, then leaves no more water on any day. So as a bracket
closes, fewer years can change the verdict of a trial within it, and only those are run.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gilgai.ensemble.network.reservoir.held import HeldInflow, joined
from gilgai.ensemble.network.reservoir.operation import Dam
from gilgai.kernels.memory import Floats, Integers, lane_zeros
from gilgai.kernels.reservoir.search import (
    TRIAL,
    WORK,
    YEAR,
    Stretch,
    Trials,
    add_up,
    choose_spans,
    trying_kernel,
)
from gilgai.kernels.vector import LANES

_MOST_SPANS = 512  # of the run, and of its lead-in
_MOST_COARSE_BYTES = 2**25  # so many years give as good a guess as more would
_PARTS_OF_A_YEAR = 12
_GALLOP = 3  # the growth of the stride, until a trial falls on the answer's other side

# The end of a bracket that is the last to fill, if every trial within it fills when that does.
SlowEnd = Literal["met", "unmet", None]


@dataclass(frozen=True)
class Run:
    """A dam's inflow, in stretches, with the sums that a reliability is a share of."""

    lead_in: list[Stretch]
    stretches: Callable[[], Iterable[Stretch]]
    count: int  # of years, and of parts of one
    steps: float
    duration: float
    demand_share: float

    @classmethod
    def of(cls, inflow: HeldInflow) -> "Run":
        lead_in = [joined(inflow.lead_in)] if inflow.lead_in else []
        sums = inflow.count, inflow.steps, inflow.duration, inflow.demand_share
        return cls(lead_in, inflow.stretches, *sums)

    def by_months(self) -> "Run":
        """Nearly the same, at a thirtieth of the cost."""
        coarse, size = [], 0
        for stretch in self.stretches():
            coarse.append(_by_months(stretch))
            if (size := size + sum(array.nbytes for array in coarse[-1])) > _MOST_COARSE_BYTES:
                break
        years = np.concatenate([stretch.years for stretch in coarse])
        sums = years[:, [YEAR.steps, YEAR.duration, YEAR.demand_share]].sum(axis=0)
        return Run(list(map(_by_months, self.lead_in)), lambda: coarse, len(years), *sums)


def _by_months(stretch: Stretch) -> Stretch:
    first_step, steps, first_row = stretch.years[:, : YEAR.elapsed].T[..., None].astype(np.int64)
    edges = steps * np.arange(_PARTS_OF_A_YEAR + 1) // _PARTS_OF_A_YEAR
    lengths, arrays = np.diff(edges).ravel(), []
    for series, first in zip(stretch[:4], [first_step] * 3 + [first_row], strict=True):
        arrays.append(lane_zeros(len(lengths), series.shape[1]))
        add_up(series, (first + edges[:, :-1]).ravel(), lengths, arrays[-1])
    years = stretch.years.copy()
    years[:, YEAR.first_step] = years[:, YEAR.first_row] = _PARTS_OF_A_YEAR * np.arange(len(years))
    years[:, YEAR.steps] = _PARTS_OF_A_YEAR
    return Stretch._make([*arrays, years])


class Narrowing:
    """One trial at a time for each of some answers. With no `slow_end`, each runs every year."""

    def __init__(
        self, dam: Dam, run: Run, measure: str, members: Integers, slow_end: SlowEnd
    ) -> None:
        self._dam, self._run, self._measure, self._slow_end = dam, run, measure, slow_end
        self._most_spans = _MOST_SPANS if slow_end else 1
        self._lead_in_years = sum(len(stretch.years) for stretch in run.lead_in)
        self._lead_in_spans = min(self._lead_in_years, self._most_spans)
        shape = self._lead_in_spans + min(run.count, self._most_spans), len(members)
        self._of_met, self._of_unmet = np.zeros(shape), np.full(shape, np.inf)
        self._of_unmet[: self._lead_in_spans] = 0
        self._fills = np.zeros(shape, np.uint8)
        self._trials = Trials(
            np.zeros((len(TRIAL), len(members))),
            np.zeros(shape, np.uint8),
            np.zeros(shape),
            np.zeros(shape, np.uint8),
            1.0 if measure == "annual" else math.inf,
            float(dam.settings.minimum_reserve),
            np.zeros(len(members), np.int64),
            lane_zeros(len(WORK), LANES),
        )
        self._trials.numbers[TRIAL.member], self._last_member = members, int(members.max())

    def close(
        self,
        bounds: tuple[Integers, Integers],
        guess: Integers,
        stride: int,
        reliability: Floats,
        trial_at: Callable[[Integers], tuple[Floats, Floats]],  # capacities and demands
        width: int = 1,
    ) -> tuple[Integers, Integers]:
        """Rungs that are enough and that are not, at most `width` apart.

        The `bounds` are taken as such without a trial. The guess is best a little too high.
        """
        (met, unmet), rung = bounds, guess
        while (is_open := unmet - met > width).any():
            rung = np.clip(rung, met + 1, unmet - 1)
            is_enough = self._try(*trial_at(rung), is_open) >= reliability - 1e-13
            is_met, is_unmet = is_open & is_enough, is_open & ~is_enough
            self._learn(is_met, is_unmet)
            met, unmet = np.where(is_met, rung, met), np.where(is_unmet, rung, unmet)
            rung = (met + unmet) // 2
            rung = np.where(met == bounds[0], np.maximum(rung, unmet - stride), rung)
            rung = np.where(unmet == bounds[1], np.minimum(rung, met + stride), rung)
            stride = min(_GALLOP * stride, 2**40)
        return met, unmet

    def _try(self, capacity: Floats, demand: Floats, is_open: np.ndarray) -> Floats:
        """Each open trial's reliability."""
        trials, settings, run = self._trials, self._dam.settings, self._run
        share = 1.0 if settings.initial_storage is None else settings.initial_storage
        trials.numbers[TRIAL.capacity], trials.numbers[TRIAL.annual_demand] = capacity, demand
        trials.numbers[TRIAL.storage] = share * capacity
        trials.fills[...] = self._fills
        choose_spans(self._of_met, self._of_unmet, is_open.view(np.uint8), trials)
        try_years = trying_kernel(not settings.has_rules, self._measure == "volumetric")
        for stretch, spans in self._stretches():
            try_years(stretch, spans, self._dam.rules, trials)
        trials.shortage[: self._lead_in_spans] = 0
        if self._measure == "volumetric":
            asked = demand * run.demand_share
            # Added in order, as NumPy's own order would depend on the number of trials.
            shortfall = np.add.accumulate(trials.shortage)[-1]
            return 1 - shortfall / np.where(asked > 0, asked, 1)
        whole = run.duration if self._measure == "annual" else run.steps
        return 1 - trials.shortage.sum(axis=0) / whole

    def _stretches(self) -> Iterator[tuple[Stretch, Integers]]:
        """Each with the span of each of its years."""
        parts = [
            (self._run.lead_in, self._lead_in_years, 0),
            (self._run.stretches(), self._run.count, self._lead_in_spans),
        ]
        for stretches, count, first_span in parts:
            spans = first_span + np.arange(count) * min(count, self._most_spans) // max(count, 1)
            for stretch in stretches:
                self._check(stretch)
                yield stretch, spans[: len(stretch.years)]
                spans = spans[len(stretch.years) :]

    def _check(self, stretch: Stretch) -> None:
        """The kernel checks no bounds."""
        last = self._last_member
        for series in stretch[:3]:
            if 1 < series.shape[1] <= last:
                raise ValueError(f"a series of shape {series.shape} has no member {last}")

    def _learn(self, is_met: np.ndarray, is_unmet: np.ndarray) -> None:
        trials = self._trials
        self._of_met = np.where(is_met, trials.shortage, self._of_met)
        self._of_unmet = np.where(is_unmet, trials.shortage, self._of_unmet)
        if self._slow_end:
            self._fills |= trials.fills & (is_met if self._slow_end == "met" else is_unmet)
