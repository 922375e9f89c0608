"""Running any number of members through a record, block by block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.checkpoints import Checkpoints
from gilgai.ensemble.core.layout import MemoryResults, Results
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.forcing import recorded_forcing
from gilgai.ensemble.running.keeping import END_STATE, Keeper, Series
from gilgai.ensemble.running.scoring.target import Scorer, Target
from gilgai.ensemble.running.simulation import Simulation
from gilgai.ensemble.running.spin_up import SpinUp
from gilgai.ensemble.running.summaries import Summariser, Summary
from gilgai.ensemble.timeseries.record import Record
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats
from gilgai.kernels.vector import LANES


class RecordedRun:
    """A model on a record, ready to be run with any parameter values."""

    def __init__(
        self,
        model: ModelChain,
        record: Record,
        target: Target | None = None,
        start_state: Floats | None = None,
        keep_end_state: bool = False,
        summary: Summary | None = None,
        spins_up: bool = False,
    ) -> None:
        """`start_state` is (members, rows), or (1, rows) if they share it."""
        self.model, self.timeline, self.target = model, record.timeline, target
        self._forcing = recorded_forcing(model, record)
        self._step, self._location = model.step_for(record.source.step), record.location
        self._start_state, self._keep_end_state = start_state, keep_end_state
        self._summary = summary
        self._spin_up = SpinUp(model, record) if spins_up else None

    def summarise(self, values: Values) -> dict[str, Any]:
        """Each member's status, balance error and scores."""
        effort = self.model.core.effort(values)
        count = len(next(iter(values.values())))
        order = np.arange(count) if effort is None else np.argsort(effort, kind="stable")
        lanes = self.target.most_lanes(self.model.lanes) if self.target else self.model.lanes
        blocks = [
            self._block(values, order[first : first + lanes], [], None)
            for first in range(0, count, lanes)
        ]
        back = np.argsort(order)
        return {name: np.concatenate([b[name] for b in blocks])[back] for name in blocks[0]}

    def keep(self, values: Values, kept: Sequence[Series], results: Results) -> dict[str, Any]:
        """As `summarise`, and store series. Those of all members go out together, as one block.

        A lone block may take hours, so it saves its progress and carries on from there.
        """
        if not kept and len(next(iter(values.values()))) > LANES:
            return self.summarise(values)
        return self._block(values, slice(None), kept, results)

    def _block(
        self, values: Values, members: Any, kept: Sequence[Series], results: Results | None
    ) -> dict[str, Any]:
        chosen = {path: value[members] for path, value in values.items()}
        outputs = list(self.target.outputs.values()) if self.target else []
        outputs += [series.output for series in kept]
        if self._summary:
            outputs.append(self._summary.output)
        state = self._start_state
        if state is not None:
            state = (state if len(state) == 1 else state[members]).T
        simulation = Simulation(
            self.model, chosen, self.timeline, outputs, self._step, state, self._location
        )
        reducers: list[Scorer | Summariser] = []
        if self.target:
            reducers.append(Scorer(self.target, simulation))
        if self._summary:
            reducers.append(Summariser(self._summary, simulation.width))
        results = results or MemoryResults()
        keeper, checkpoints = Keeper(kept, self.timeline, results), Checkpoints(results)
        carried = simulation.carried() | {k: v for r in reducers for k, v in r.carried().items()}
        if self._spin_up:
            carried["first_storage"] = simulation.first_storage
        forcing = self._forcing.of(members)
        if saved := results.restore():
            simulation.steps_done = int(saved.pop("steps"))
            for name, array in carried.items():
                array[...] = saved.pop(name)
            keeper.open = saved
        elif self._spin_up:
            self._spin_up.settle(simulation, lambda some, _: forcing.of(some), members)
        for first, tile in simulation.tiles(forcing):
            for reducer in reducers:
                reducer.add(first, tile)
            keeper.add(first, tile, simulation.invalid)
            checkpoints.offer(lambda: carried | keeper.open | {"steps": simulation.steps_done})
        summary = simulation.finish()
        done = summary["status"] == STATUS.done
        for reducer in reducers:
            for name, score in reducer.result().items():
                summary[name] = np.where(done, score[: len(done)], np.nan)
        if self._keep_end_state:
            summary[END_STATE] = np.where(done, simulation.end_state()[:, : len(done)], np.nan).T
        return summary
