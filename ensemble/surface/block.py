"""The weather steps of one block of members, advanced just ahead of their model."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.base import Model
from gilgai.ensemble.models.conceptual.stores import stack
from gilgai.ensemble.surface.coefficients import zone_rows, zone_shares
from gilgai.ensemble.surface.weather_steps import RESOLVES_STORMS, WeatherSteps
from gilgai.ensemble.timeseries.record import Location
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.contract import TOTAL, Clock
from gilgai.kernels.memory import Floats, lane_zeros
from gilgai.kernels.weather.arrays import OUTPUT, PARAMETER, STATE, Inputs, Setup
from gilgai.kernels.weather.loop import weather_kernel


class WeatherBlock:
    def __init__(
        self,
        model: Model,
        steps: WeatherSteps,
        values: Values,
        location: Location,
        step: int,
        outputs: Iterable[str],
    ) -> None:
        """`values` are padded to whole vectors, and `step` is the model's, in seconds."""
        self._methods, self._zones = steps.methods, len(steps.zone_names)
        self._apart, self._passes_demand = bool(model.input_zones), "pet" in model.needs
        self._names = [name for name in outputs if name in OUTPUT._fields]
        self._width = len(values["weather.rain_multiplier"])
        coefficients, starts = [], []
        for zone, share in zip(steps.zone_names, zone_shares(model, steps, values), strict=True):
            own = zone_rows(steps.own(zone, values), location, step) | {"share": share}
            start = {"ice": own["start_snow"], "freshness": 1.0}
            coefficients += [own[name] for name in PARAMETER._fields]
            starts += [start.get(name, 0.0) for name in STATE._fields]
        self._parameters = stack(coefficients, self._width)
        self.state = stack(starts, self._width)
        self.saved_rows = [z * len(STATE) + getattr(STATE, name) for z, name in steps.state_names]
        self.totals = lane_zeros(len(TOTAL), self._width)
        self._handed_on = lane_zeros(2, 0, self._width)

    def storage(self) -> Floats:
        """Water on the canopy and in snow, mm over the whole area."""
        shares = self._parameters[PARAMETER.share :: len(PARAMETER)]
        water = sum(
            self.state[row :: len(STATE)] for row in (STATE.canopy, STATE.ice, STATE.liquid)
        )
        return functools.reduce(np.add, shares * water)

    def advance(
        self, clock: Clock, series: Mapping[str, Floats], resolves_day: bool, rain_step: int
    ) -> tuple[tuple[Floats, Floats], dict[str, Floats]]:
        """The model's forcing, which the next tile overwrites, and the steps' own kept series.

        `rain_step` is the seconds over which each depth of rain was measured or generated.
        """
        span = min(max(rain_step, clock.step), DAY)
        even_steps = span / clock.step if span > RESOLVES_STORMS else 0.0
        count = len(series["rain"])
        length, reported = count * (self._zones if self._apart else 1), count // clock.substeps
        if length > self._handed_on.shape[1]:
            self._handed_on = lane_zeros(2, length, self._width)
        ground, demand = self._handed_on[:, :length]
        outputs = lane_zeros(len(self._names), reported, self._width)
        firsts = {name: index * reported for index, name in enumerate(self._names)}
        unused = np.zeros((count, 1))
        weather_kernel(**self._methods)(
            Setup(self._zones, self._apart, resolves_day, "net_radiation" in series, even_steps),
            self._parameters,
            self.state,
            clock,
            Inputs(*(series.get(name, unused) for name in Inputs._fields)),
            np.array([firsts.get(name, -1) for name in OUTPUT._fields]),
            outputs.reshape(-1, self._width),
            self.totals,
            ground,
            demand,
        )
        if not self._passes_demand:
            demand[...] = 0
        shape: Any = (count, self._zones, -1) if self._apart else (count, -1)
        forcing = ground.reshape(shape), demand.reshape(shape)
        return forcing, dict(zip(self._names, outputs, strict=True))
