"""The yield of a reservoir that starts full: the largest steady demand that it meets reliably."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.kernels.memory import Floats, lane_zeros, padded
from gilgai.kernels.reservoir import TALLY, TRIAL, count_failures, operate

MEASURES = ("annual", "time", "volumetric")

# Demands are tried only at the rungs exp(n * _RUNG). A yield is the highest rung that is met, so
# it is the same whichever rungs were tried on the way, and within 1e-4 of the true yield.
_RUNG = math.log1p(1e-4)
_RUNGS = round(math.log(1e15) / _RUNG)  # a yield this far below the ceiling is zero


@dataclass(frozen=True)
class InflowYear:
    """A year of inflow, or the part of one that a record holds."""

    volumes: Floats  # (steps, members)
    share: float  # of a whole year, in each step


@dataclass(frozen=True)
class Tally:
    """What happened to each trial. Arrays are (members, trials)."""

    counts: Floats
    demand: Floats
    steps: int
    duration: float  # in whole years

    def reliability(self, measure: str) -> Floats:
        if measure == "annual":
            return np.maximum(1 - self.counts[TALLY.failed_years] / self.duration, 0)
        if measure == "time":
            return 1 - self.counts[TALLY.failed_steps] / self.steps
        asked = np.where(self.demand > 0, self.demand * self.duration, 1)
        return 1 - self.counts[TALLY.shortfall] / asked

    def behaviour(self) -> dict[str, Floats]:
        """Reliabilities, and the indices of Hashimoto et al. (1982), NaN without failures."""
        runs = np.where(
            self.counts[TALLY.failure_runs] > 0, self.counts[TALLY.failure_runs], np.nan
        )
        return {
            **{f"{measure}_reliability": self.reliability(measure) for measure in MEASURES},
            "resilience": runs / np.maximum(self.counts[TALLY.failed_steps], 1),
            "vulnerability": self.counts[TALLY.sum_of_worst] / runs,
        }


def run_trials(
    inflow: Iterable[InflowYear], capacity: Floats, demand: Floats, kernel: Any = operate
) -> Tally:
    """Operate reservoirs, given annual demands as (members, trials) and each trial's capacity."""
    members, count = demand.shape
    each = padded(count)
    trials, tally = lane_zeros(len(TRIAL), members, each), lane_zeros(len(TALLY), members, each)
    trials[TRIAL.annual_demand, :, :count] = demand
    trials[TRIAL.capacity, :, :count] = tally[TALLY.storage, :, :count] = capacity
    flat = trials.reshape(len(TRIAL), -1), tally.reshape(len(TALLY), -1)
    steps, duration = 0, 0.0
    for year in inflow:
        if year.volumes.shape[1] < members:  # the kernel checks no bounds
            raise ValueError(f"inflow of shape {year.volumes.shape} for {members} members")
        kernel(year.volumes, year.share, *flat, each)
        steps += len(year.volumes)
        duration += len(year.volumes) * year.share
    return Tally(tally[..., :count], demand, steps, duration)


def search_yield(
    inflow: Callable[[], Iterator[InflowYear]],
    total_inflow: Floats,
    capacity: Floats,
    reliability: Floats,
    measure: str,
    least_candidates: int = 1,
) -> Floats:
    """The annual yield of each member for each pair of capacity and reliability.

    Each pass over the inflow tries as many demands as fill the lanes, and at least
    `least_candidates` for each pair: more candidates mean fewer passes.
    """
    pairs = len(capacity)
    candidates = padded(pairs * least_candidates) // pairs
    # No reliability is reached if all the water there is cannot supply that share of one day.
    ceiling = 367 * (np.nan_to_num(total_inflow, posinf=0)[:, None] + capacity) / reliability
    unmet = np.ceil(np.log(np.maximum(ceiling, 1e-200)) / _RUNG).astype(np.int64)
    met = lowest = unmet - _RUNGS
    positions = np.arange(1, candidates + 1)
    while (unmet - met > 1).any():
        rungs = met[..., None] + (unmet - met)[..., None] * positions // (candidates + 1)
        demand = np.exp(rungs * _RUNG).reshape(len(rungs), -1)
        tally = run_trials(inflow(), np.repeat(capacity, candidates), demand, count_failures)
        enough = tally.reliability(measure).reshape(rungs.shape) >= reliability[:, None] - 1e-13
        met = np.where(enough, rungs, met[..., None]).max(axis=-1)
        unmet = np.where(enough, unmet[..., None], rungs).min(axis=-1)
    return np.where(met > lowest, np.exp(met * _RUNG), 0.0)


def sequent_peak(inflow: Floats, demand: float) -> float:
    """The storage that meets a demand per step without failure, over the record run twice."""
    if demand > inflow.mean():
        raise ValueError(f"no storage meets a demand above the mean inflow, {inflow.mean():g}")
    deficit = np.cumsum(np.r_[0, demand - np.tile(inflow, 2)])
    return float((deficit - np.minimum.accumulate(deficit)).max())
