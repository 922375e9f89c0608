"""One block of members, advanced tile by tile through the lane contract."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from gilgai.ensemble.models.base import Model, Values
from gilgai.ensemble.running.forcing import Forcing
from gilgai.ensemble.surface.block import WeatherBlock
from gilgai.ensemble.timeseries.record import Location, Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.contract import OUTCOME, STATUS, TOTAL, Clock
from gilgai.kernels.memory import Floats, Integers, lane_zeros, padded

Tile: TypeAlias = dict[str, Floats]  # series by name: (steps, lanes), or (steps, points, lanes)

_LONGEST_TILE = 4096


def pad(values: Floats, width: int) -> Floats:
    """Widen the last axis by repeating its last member."""
    if values.shape[-1] == width:
        return np.ascontiguousarray(values)
    return np.ascontiguousarray(values[..., np.minimum(np.arange(width), values.shape[-1] - 1)])


def array_bytes(thing: Any) -> int:
    if dataclasses.is_dataclass(thing):
        thing = list(vars(thing).values())
    if isinstance(thing, list | tuple):
        return sum(map(array_bytes, thing))
    return thing.nbytes if isinstance(thing, np.ndarray) else 0


def invalid_members(model: Model, values: Values) -> Any:
    """Which members have a parameter beyond its limits, or break a rule between parameters."""
    broken = [~model.parameters[path].allows(value) for path, value in values.items()]
    return np.any(broken + [rule.broken for rule in model.all_rules(values)], axis=0)


class Simulation:
    """Members of one model that share a clock. State carries from each tile to the next."""

    def __init__(
        self,
        model: Model,
        values: Values,
        timeline: Timeline,
        outputs: Iterable[str],
        step: int | None = None,
        start_state: Floats | None = None,
        location: Location | None = None,
    ) -> None:
        """`timeline` is that of the outputs, and `step` the model's own, in seconds."""
        self.model, self.timeline = model, timeline
        self.step = step or model.step_for(timeline.step)
        self.substeps = timeline.step // self.step
        self.members = len(next(iter(values.values())))
        self.width = padded(self.members)
        self.steps_done = 0
        self._rows = {name: model.rows_of(name) for name in outputs}
        each_step = self.width * max(sum(self._rows.values()), self.substeps)
        self.tile_steps = min(max(model.tile_values // each_step, 1), _LONGEST_TILE)

        values = {path: pad(value, self.width) for path, value in values.items()}
        invalid = invalid_members(model, values)
        self.invalid = invalid[: self.members]
        if invalid.any():  # their lanes run harmless numbers, which are never read
            values = self._replace(values, invalid)
        self._values, self._location = values, location
        with np.errstate(all="ignore"):
            self.block = model.begin(values, self.step)
            self._weather = model.weather_steps and WeatherBlock(
                model, model.weather_steps, values, location or Location(), self.step, self._rows
            )
            if start_state is not None:
                self._resume(pad(start_state, self.width))
        self.first_storage = self.storage().copy()
        self._totals = lane_zeros(len(TOTAL), self.width)
        self._outcome = lane_zeros(len(OUTCOME), self.width)
        self._outcome[OUTCOME.code] = np.where(invalid, STATUS.invalid_parameters, STATUS.done)
        self._allocate(self.tile_steps)

    def _resume(self, state: Floats) -> None:
        self.model.resume(self.block, state[: len(self.block.state)])
        if self._weather:
            self._weather.state[self._weather.saved_rows] = state[len(self.block.state) :]

    def end_state(self) -> Floats:
        """What another run needs to carry on from here, as (rows, lanes)."""
        if not self._weather:
            return self.block.state
        return np.concatenate([self.block.state, self._weather.state[self._weather.saved_rows]])

    def carried(self) -> dict[str, Floats]:
        """Every array that changes as it runs, to be saved or overwritten with `steps_done`."""
        own = {"state": self.block.state, "totals": self._totals, "outcome": self._outcome}
        if not self._weather:
            return own
        return own | {"weather_state": self._weather.state, "weather_totals": self._weather.totals}

    def storage(self) -> Floats:
        """All the water in each lane, mm."""
        with np.errstate(all="ignore"):  # a failed member's may be anything
            held = self.model.storage(self.block)
            return held + self._weather.storage() if self._weather else held

    def total_runoff(self) -> Floats:
        """In each lane so far, mm."""
        return self._totals[TOTAL.runoff].copy()

    def is_running(self) -> Any:
        """Which lanes have not been given up."""
        return self._outcome[OUTCOME.code] == STATUS.done

    def part(self, members: Integers, timeline: Timeline) -> "Simulation":
        """Some of the members with their stores as they stand, to run apart and give no series."""
        values = {path: value[members] for path, value in self._values.items()}
        part = Simulation(self.model, values, timeline, (), self.step, None, self._location)
        for theirs, ours in zip(part._states(), self._states(), strict=True):
            theirs[...] = pad(ours[: len(theirs), members], part.width)
        return part

    def start_as(self, part: "Simulation", members: Integers) -> None:
        """Start some members as a `part` of them has ended. One that failed there fails at once."""
        for theirs, ours in zip(part._states(), self._states(), strict=True):
            ours[: len(theirs), members] = theirs[:, : len(members)]
        self._outcome[OUTCOME.code, members] = part._outcome[OUTCOME.code, : len(members)]
        self.first_storage[...] = self.storage()

    def _states(self) -> list[Floats]:
        """A block may have rows that only its other members use, as GR4J's longer delays."""
        return [self.block.state, self._weather.state] if self._weather else [self.block.state]

    def replay(self, forcing: Forcing, timeline: Timeline) -> None:
        """Run through other dates of the same step, with the stores as they stand."""
        self.timeline, self.steps_done = timeline, 0
        for _ in self.tiles(forcing):
            pass

    def _replace(self, values: Values, invalid: Any) -> Values:
        valid = np.flatnonzero(~invalid)
        typical = {path: self.model.parameters[path].typical or 1.0 for path in values}
        return {
            path: np.where(invalid, value[valid[0]] if len(valid) else typical[path], value)
            for path, value in values.items()
        }

    def _allocate(self, steps: int) -> None:
        self._room = steps
        own = {name: rows for name, rows in self._rows.items() if name in self.model.outputs}
        firsts = steps * np.cumsum([0, *own.values()])
        self._first_rows = dict(zip(own, firsts.tolist(), strict=False))
        self._kept = np.array([self._first_rows.get(name, -1) for name in self.model.outputs])
        self._outputs = lane_zeros(max(firsts[-1], 1), self.width)

    def advance(
        self,
        forcing: tuple[Floats, ...],
        air: Tile | None = None,
        resolves_day: bool = False,
        rain_step: int = 0,
    ) -> Tile:
        """Run one tile of forcing at the model's step. The next overwrites the series returned.

        Weather steps also take `air`, from `Observations`, and the rain's own step if it is longer.
        """
        steps = len(forcing[0]) // self.substeps
        for series in forcing:  # the kernel checks no bounds
            if len(series) != steps * self.substeps or series.shape[1] not in (1, self.width):
                raise ValueError(f"forcing of shape {series.shape} for {self.width} lanes")
        if steps > self._room:
            self._allocate(steps)
        block, elapsed = self.block, self.steps_done * self.timeline.step
        clock = Clock(self.timeline.seconds % DAY, elapsed, self.step, self.substeps)
        of_weather: Tile = {}
        if self._weather:
            inputs = {"rain": forcing[0], "pet": forcing[1], **(air or {})}
            forcing, of_weather = self._weather.advance(clock, inputs, resolves_day, rain_step)
        self.model.advance(
            block.setup,
            block.parameters,
            block.state,
            clock,
            forcing,
            self._kept,
            self._outputs,
            self._totals,
            self._outcome,
        )
        self.steps_done += steps
        tile = {}
        for name, row in self._first_rows.items():
            series = self._outputs[row : row + steps * self._rows[name]]
            is_profile = self.model.outputs[name].axis
            tile[name] = series.reshape(steps, -1, self.width) if is_profile else series
        for name, series in of_weather.items():  # evaporation and storage are the two together
            with np.errstate(all="ignore"):
                tile[name] = tile[name] + series if name in tile else series
        if self._outcome[OUTCOME.code].max() >= STATUS.not_converged:
            self._blank_failures(tile, self.steps_done - steps)
        return tile

    def _blank_failures(self, tile: Tile, first: int) -> None:
        for lane in np.flatnonzero(self._outcome[OUTCOME.code] >= STATUS.not_converged):
            failed_at = round(self._outcome[OUTCOME.days, lane] * DAY) // self.timeline.step
            for series in tile.values():
                series[max(failed_at - first, 0) :, ..., lane] = np.nan

    def run(self, forcing: Forcing, steps: int) -> Tile:
        """Run the timeline's next steps as one tile."""
        now = self.timeline.seconds + self.steps_done * self.timeline.step
        span = now, self.step, steps * self.substeps
        depths = tuple(map(self._fit, forcing.tile(*span)))
        rain_step = forcing.rain_step or forcing.step
        if not (observed := forcing.observations):
            return self.advance(depths, rain_step=rain_step)
        air = {name: self._fit(series) for name, series in observed.tile(*span).items()}
        return self.advance(depths, air | observed.sun(*span), observed.resolves_day, rain_step)

    def _fit(self, series: Floats) -> Floats:
        return series if series.shape[1] == 1 else pad(series, self.width)

    def tiles(self, forcing: Forcing, stop: int | None = None) -> Iterator[tuple[int, Tile]]:
        """Run up to a step, or to the end, giving each tile with the index of its first step."""
        stop = self.timeline.count if stop is None else stop
        for first in range(self.steps_done, stop, self.tile_steps):
            yield first, self.run(forcing, min(self.tile_steps, stop - first))

    def finish(self) -> dict[str, Any]:
        """Each member's `status`, `balance_error` and `failure_time`."""
        rain, runoff, evaporation, deep_loss = self._totals
        with np.errstate(all="ignore"):
            gain = self.storage() - self.first_storage
            if self._weather:
                fallen, handed_on, evaporated, _ = self._weather.totals
                rain, evaporation = rain + (fallen - handed_on), evaporation + evaporated
            error = (rain - runoff - evaporation - deep_loss - gain)[: self.members]
        status = self._outcome[OUTCOME.code, : self.members].astype(np.uint8)
        status[(status == STATUS.done) & ~np.isfinite(error)] = STATUS.not_finite
        gave_up = status >= STATUS.not_converged
        return {
            "status": status,
            "balance_error": np.where(status == STATUS.done, error, np.nan),
            "failure_time": np.where(gave_up, self._outcome[OUTCOME.days, : self.members], np.nan),
        }
