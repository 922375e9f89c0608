"""Members' runoff through one span of a record."""

from collections.abc import Iterator

from gilgai.ensemble.forcing import recorded_forcing
from gilgai.ensemble.models.base import Values
from gilgai.ensemble.scoring import Target
from gilgai.ensemble.simulation import Simulation
from gilgai.ensemble.splits import Span
from gilgai.ensemble.studies.base import Case


class Runs:
    def __init__(self, case: Case, span: Span) -> None:
        self.model, self.record = case.model, case.record.cut(span.steps)
        self.forcing = recorded_forcing(self.model, self.record)
        unscored = ~span.scored[span.steps.start : span.steps.stop]
        [self.flow] = Target(self.record, ["rmse"], unscored).comparisons.values()
        self._start = None if case.start_state is None else case.start_state.T

    def blocks(self, values: Values) -> Iterator[tuple[slice, Simulation]]:
        model, record = self.model, self.record
        shared = model.step_for(record.source.step), self._start, record.location
        for first in range(0, len(next(iter(values.values()))), model.lanes):
            members = slice(first, first + model.lanes)
            own = {path: value[members] for path, value in values.items()}
            yield members, Simulation(model, own, record.timeline, ["runoff"], *shared)
