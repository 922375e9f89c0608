"""The weather steps' part of a block of members, advanced just ahead of the model."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.lanes import stack, total
from gilgai.ensemble.surface.stage import ForcingTile
from gilgai.ensemble.timeseries.steps import DAY, HOUR
from gilgai.kernels.contract import TOTAL, Clock
from gilgai.kernels.memory import Floats, lane_zeros
from gilgai.kernels.weather.arrays import OUTPUT, PARAMETER, STATE, Inputs, Setup
from gilgai.kernels.weather.loop import weather_kernel

RESOLVES_STORMS = HOUR  # the longest step of rain that the canopy takes as it stands


class WeatherBlock:
    def __init__(
        self,
        chosen: Mapping[str, str],
        zones: Sequence[Mapping[str, Any]],
        state_names: Sequence[tuple[int, str]],
        kept: Collection[str],
        keeps_zones_apart: bool,
        gives_demand: bool,
    ) -> None:
        """`chosen` are the methods, and `zones` each zone's `PARAMETER` rows by name."""
        self._chosen, self._zones = chosen, len(zones)
        self._apart, self._gives_demand = keeps_zones_apart, gives_demand
        self._kept = [name for name in kept if name in OUTPUT._fields]
        self._width = len(zones[0]["rain_factor"])
        coefficients, starts = [], []
        for rows in zones:
            start = {"ice": rows["start_snow"], "freshness": 1.0}
            coefficients += [rows[name] for name in PARAMETER._fields]
            starts += [start.get(name, 0.0) for name in STATE._fields]
        self._parameters = stack(coefficients, self._width)
        self.state = stack(starts, self._width)
        self.saved_rows: Sequence[int] = [
            zone * len(STATE) + getattr(STATE, name) for zone, name in state_names
        ]
        self.totals = lane_zeros(len(TOTAL), self._width)
        self._handed_on = lane_zeros(2, 0, self._width)

    def storage(self) -> Floats:
        """Water on the canopy and in snow, mm over the whole area."""
        shares = self._parameters[PARAMETER.share :: len(PARAMETER)]
        rows = STATE.canopy, STATE.ice, STATE.liquid
        return total(shares * sum(self.state[row :: len(STATE)] for row in rows))

    def advance(self, clock: Clock, forcing: ForcingTile) -> dict[str, Floats]:
        """`rain` becomes the water that reaches the ground, and `pet` the demand that is left.

        The next tile overwrites them.
        """
        series, span = forcing.series, min(max(forcing.rain_step, clock.step), DAY)
        even_steps = span / clock.step if span > RESOLVES_STORMS else 0.0
        count = len(series["rain"])
        length, reported = count * (self._zones if self._apart else 1), count // clock.substeps
        if length > self._handed_on.shape[1]:
            self._handed_on = lane_zeros(2, length, self._width)
        ground, demand = self._handed_on[:, :length]
        outputs = lane_zeros(len(self._kept), reported, self._width)
        firsts = {name: index * reported for index, name in enumerate(self._kept)}
        unused, has_net_radiation = np.zeros((count, 1)), "net_radiation" in series
        weather_kernel(**self._chosen)(
            Setup(self._zones, self._apart, forcing.resolves_day, has_net_radiation, even_steps),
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
        if not self._gives_demand:
            demand[...] = 0
        shape: Any = (count, self._zones, -1) if self._apart else (count, -1)
        series["rain"], series["pet"] = ground.reshape(shape), demand.reshape(shape)
        return dict(zip(self._kept, outputs, strict=True))
