"""Scoring members over one or several separate runs."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.lanes import total
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.objective import Objective
from gilgai.ensemble.running.scoring.states import Probe
from gilgai.ensemble.running.scoring.target import Target
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.splits import Span
from gilgai.kernels.memory import Floats


class Assessment:
    def __init__(
        self,
        model: ModelChain,
        record: Record,
        spans: Sequence[Span],
        scores: Sequence[str],
        probes: Mapping[str, Probe] | None = None,
        start_state: Floats | None = None,
        spins_up: bool = False,
    ) -> None:
        self._model, self._spans = model, spans
        self.targets = [
            Target(record.cut(s.steps), scores, ~s.scored[s.steps.start : s.steps.stop], probes)
            for s in spans
        ]
        self._runs = [
            RecordedRun(model, t.record, t, start_state, spins_up=spins_up and not span.has_start)
            for span, t in zip(spans, self.targets, strict=True)
        ]

    def check(self, needed: Sequence[str]) -> None:
        for target in self.targets:
            target.check(self._model, needed)

    def each(self, values: Values) -> list[dict[str, Any]]:
        """Each run's summary."""
        return [
            run.summarise(with_start(span, values))
            for span, run in zip(self._spans, self._runs, strict=True)
        ]


def with_start(span: Span, values: Values) -> Values:
    """Add the numbers of a span's start, if it has one."""
    count = len(next(iter(values.values())))
    return {**values, **{path: np.full(count, value) for path, value in span.parameters.items()}}


def summed_losses(
    summaries: Sequence[Mapping[str, Any]], objectives: Sequence[Objective]
) -> Floats:
    """As (objectives, members), summed over the runs."""
    return np.array([total(map(objective.loss, summaries)) for objective in objectives])


def pooled(summaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Several runs as one: mean scores, the worst status, and the summed balance error."""
    ways: dict[str, Any] = {"status": np.maximum, "failure_time": np.fmin, "balance_error": np.add}
    runs = {name: [summary[name] for summary in summaries] for name in summaries[0]}
    return {
        name: functools.reduce(ways[name], each) if name in ways else total(each) / len(each)
        for name, each in runs.items()
    }
