"""The processor's limit for a daily model: the time that its busiest arithmetic unit needs.

Nothing is charged for loads, stores, branches or waiting on a result, so no kernel reaches it.
"""

import functools
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from benchmarks.measuring import best_seconds
from benchmarks.models.operations import Tally
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.base import Model
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import TOTAL
from gilgai.kernels.memory import Floats, lane_zeros, rows, scratch_rows
from gilgai.kernels.scores import COMPARE, SUM, accumulator
from gilgai.kernels.vector import LANES, Vector, sqrt

_COUNTED_VECTORS, _COUNTED_DAYS = 16, 365
_CHAINS = (4, 8)  # of independent vectors: as many as the registers hold with AVX2, and AVX-512
_REPEATS = 50_000


def _multiply(x: Vector, _chain: int) -> Vector:
    return x * x + x


def _mixed(x: Vector, chain: int) -> Vector:
    return x * x + x if chain % 2 else x + x


def _divide(x: Vector, _chain: int) -> Vector:
    return 3.3 / x


def _root(x: Vector, _chain: int) -> Vector:
    return sqrt(x + 1.0)


def _repeating(operation: Callable[[Vector, int], Vector], chains: int) -> Callable[[], None]:
    step = inline(operation)

    @kernel
    def repeat(values: Floats) -> None:
        given, held = rows(values, 0), scratch_rows(chains)
        for chain in range(chains):
            held[chain] = given[chain]
        for _ in range(_REPEATS // chains):
            for chain in range(chains):
                held[chain] = step(held[chain], chain)
        for chain in range(chains):
            given[chain] = held[chain]

    values = lane_zeros(chains, LANES)
    if operation is _divide:
        values += 1.7
    return functools.partial(repeat, values)


def operation_seconds() -> dict[str, float]:
    """What one member's operation takes at full flow, by kind. `any` is of the best mixture."""
    kinds = {"multiply": _multiply, "any": _mixed, "divide": _divide, "root": _root}
    loops = {f"{kind} {n}": _repeating(kinds[kind], n) for kind in kinds for n in _CHAINS}
    seconds = best_seconds(loops, rounds=100)
    return {kind: min(seconds[f"{kind} {n}"] for n in _CHAINS) / _REPEATS / LANES for kind in kinds}


def daily_operations(model: Model, members: Values, record: Record) -> dict[str, float]:
    """The mean for a scored day, by kind, over the first year of vectors from across a sweep."""
    effort, count = model.effort(members), len(next(iter(members.values())))
    order = np.arange(count) if effort is None else np.argsort(effort)
    weather = tuple(record.series[name][:_COUNTED_DAYS, None] for name in model.forcing)
    kept = np.full(len(model.physics.OUTPUT), -1)
    flow, actions = lane_zeros(_COUNTED_DAYS, LANES), np.full(_COUNTED_DAYS, COMPARE)
    counts: Counter[str] = Counter()
    for part in np.split(order.reshape(-1, LANES), _COUNTED_VECTORS):
        vector, tally = part[len(part) // 2], Tally()
        block = model.begin({path: value[vector] for path, value in members.items()}, DAY)
        totals, sums = lane_zeros(len(TOTAL), LANES), lane_zeros(len(SUM), LANES)
        advance: Any = tally.interpreted(model.physics.advance)
        advance(block.setup, block.parameters, block.state, None, weather, kept, flow, totals, None)
        accumulate = tally.interpreted(accumulator("", False))
        accumulate(flow, actions, np.ones(_COUNTED_DAYS), 1.0, 1.0, sums)
        counts += tally.counts
    days = _COUNTED_VECTORS * _COUNTED_DAYS
    return {kind: counts[kind] / days for kind in ("multiply", "other", "divide", "root")}


def highest_rate(operations: Mapping[str, float], seconds: Mapping[str, float]) -> float:
    """In member-days a second: the least that the multipliers, the divider or all units allow."""
    multipliers = operations["multiply"] * seconds["multiply"]
    divider = operations["divide"] * seconds["divide"] + operations["root"] * seconds["root"]
    return 1 / max(multipliers, divider, sum(operations.values()) * seconds["any"])
