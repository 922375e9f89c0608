"""One block of members, advanced tile by tile through the lane contract."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.models.base import Model, Values
from gilgai.ensemble.record import DAY, Record, Timeline
from gilgai.kernels.contract import OUTCOME, STATUS, TOTAL
from gilgai.kernels.memory import Floats, lane_zeros, padded

Forcing: TypeAlias = tuple[Floats, ...]  # rain and potential evaporation
Tile: TypeAlias = dict[str, Floats]  # series by name, each (steps, lanes)

_TILE_VALUES = 2**16  # of one output: 512 kB, which stays in cache for the reducers
_LONGEST_TILE = 2048


def recorded_forcing(model: Model, record: Record) -> Forcing:
    """A record's weather as a model's kernel takes it, (steps, 1) or (steps, members)."""
    if record.timeline.step != DAY:
        raise SettingsError(f"catchment '{record.name}' is not daily; give {model.name} daily data")
    count = record.timeline.count
    return tuple(
        np.array(record.unbroken(name), dtype=float, order="C").reshape(count, -1)
        if name in model.needs
        else np.zeros((count, 1))
        for name in ("rain", "pet")
    )


def pad(values: Floats, width: int) -> Floats:
    """Widen the last axis by repeating its last member."""
    return np.ascontiguousarray(values[..., np.minimum(np.arange(width), values.shape[-1] - 1)])


def invalid_members(model: Model, values: Values) -> Any:
    """Which members have a parameter beyond its limits, or break a rule between parameters."""
    broken = [~model.parameters[path].allows(value) for path, value in values.items()]
    return np.any(broken + [rule.broken for rule in model.rules(values)], axis=0)


class Simulation:
    """Members of one model that share a clock. State carries from each tile to the next."""

    def __init__(
        self, model: Model, values: Values, timeline: Timeline, outputs: Iterable[str]
    ) -> None:
        self.model, self.timeline = model, timeline
        self.members = len(next(iter(values.values())))
        self.width = padded(self.members)
        self.steps_done = 0
        self.tile_steps = min(max(_TILE_VALUES // self.width, 1), _LONGEST_TILE)

        values = {path: pad(value, self.width) for path, value in values.items()}
        invalid = invalid_members(model, values)
        self.invalid = invalid[: self.members]
        if invalid.any():  # their lanes run harmless numbers, which are never read
            values = self._replace(values, invalid)
        with np.errstate(all="ignore"):
            self.block = model.begin(values)
        self._first_storage = model.storage(self.block)
        self._totals = lane_zeros(len(TOTAL), self.width)
        self._outcome = lane_zeros(len(OUTCOME), self.width)
        self._outcome[OUTCOME.code] = np.where(invalid, STATUS.invalid_parameters, STATUS.done)
        self._start = round(timeline.hour * 3600)
        self._names = list(dict.fromkeys(outputs))
        self._allocate(self.tile_steps)

    def _replace(self, values: Values, invalid: Any) -> Values:
        valid = np.flatnonzero(~invalid)
        typical = {path: self.model.parameters[path].typical or 1.0 for path in values}
        return {
            path: np.where(invalid, value[valid[0]] if len(valid) else typical[path], value)
            for path, value in values.items()
        }

    def _allocate(self, steps: int) -> None:
        self._room = steps
        self._first_rows = {name: index * steps for index, name in enumerate(self._names)}
        self._kept = np.array([self._first_rows.get(name, -1) for name in self.model.outputs])
        self._outputs = lane_zeros(max(len(self._names) * steps, 1), self.width)

    def advance(self, forcing: Forcing) -> Tile:
        """Run one tile. The series that it returns are overwritten by the next."""
        steps = len(forcing[0])
        for series in forcing:  # the kernel checks no bounds
            if series.shape not in ((steps, 1), (steps, self.width)):
                raise ValueError(f"forcing of shape {series.shape} for {self.width} lanes")
        if steps > self._room:
            self._allocate(steps)
        block, step = self.block, self.timeline.step
        self.model.advance(
            block.setup,
            block.parameters,
            block.state,
            (self._start, self.steps_done * step, step),
            forcing,
            self._kept,
            self._outputs,
            self._totals,
            self._outcome,
        )
        self.steps_done += steps
        return {name: self._outputs[row : row + steps] for name, row in self._first_rows.items()}

    def tiles(self, forcing: Sequence[Floats]) -> Iterator[tuple[int, Tile]]:
        """Run a whole record, giving each tile with the index of its first step."""
        for first in range(0, len(forcing[0]), self.tile_steps):
            parts = [series[first : first + self.tile_steps] for series in forcing]
            yield (
                first,
                self.advance(tuple(p if p.shape[1] == 1 else pad(p, self.width) for p in parts)),
            )

    def finish(self) -> dict[str, Any]:
        """Each member's `status` and `balance_error`."""
        rain, runoff, evaporation, deep_loss = self._totals
        with np.errstate(all="ignore"):
            gain = self.model.storage(self.block) - self._first_storage
            error = (rain - runoff - evaporation - deep_loss - gain)[: self.members]
        status = self._outcome[OUTCOME.code, : self.members].astype(np.uint8)
        status[(status == STATUS.done) & ~np.isfinite(error)] = STATUS.not_finite
        return {"status": status, "balance_error": np.where(status == STATUS.done, error, np.nan)}
