"""GR4J."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.parameters import ANY, POSITIVE, Limits, Parameter
from gilgai.ensemble.core.terms import Output, Values
from gilgai.ensemble.models.base import Block
from gilgai.ensemble.models.conceptual.stores import DailyModel
from gilgai.kernels.daily import gr4j
from gilgai.kernels.memory import Floats, lane_zeros

_LONGEST_TIME_BASE = 365  # days
_TIME_BASES = Limits(0, _LONGEST_TIME_BASE, above_low=True)


class Gr4j(DailyModel):
    name = "gr4j"
    title = "GR4J (Perrin et al. 2003): production and routing stores with unit hydrographs"
    physics = gr4j
    is_smooth = True
    seconds_per_step = 7e-9
    parameters = {
        "production_capacity": Parameter(
            "production store capacity, x1", "mm", 350, POSITIVE, (1, 5000), "log_uniform"
        ),
        "exchange_coefficient": Parameter(
            "groundwater exchange coefficient, x2", "mm/day", 0, ANY, (-30, 10), "asinh_uniform"
        ),
        "routing_capacity": Parameter(
            "routing store capacity, x3", "mm", 90, POSITIVE, (1, 1000), "log_uniform"
        ),
        "time_base": Parameter(
            "unit hydrograph time base, x4", "day", 1.7, _TIME_BASES, (0.5, 10), "log_uniform"
        ),
    }
    fluxes = {"percolation": Output("percolation from the production store")}
    stores = {"production": "production store", "routing": "routing store"}
    capacity_of = {"production": "production_capacity", "routing": "routing_capacity"}

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        # Below the stores is the water in transit: a row of each unit hydrograph for each day.
        self.state_rows += 2 * (2 * _LONGEST_TIME_BASE + 1)

    def derived(self, values: Values) -> Values:
        return {
            "per_production_capacity": 1 / values["production_capacity"],
            "per_routing_capacity": 1 / values["routing_capacity"],
            "start.production": 0.3 * values["production_capacity"],
            "start.routing": 0.5 * values["routing_capacity"],
        }

    def effort(self, values: Values) -> Floats:
        return values["time_base"]

    def begin(self, values: Values, step: int) -> Block:
        named, ordinates = super().begin(values, step), gr4j.ordinates(values["time_base"])
        rows, width = ordinates.shape
        parameters = lane_zeros(len(named.parameters) + rows, width)
        np.concatenate([named.parameters, ordinates], out=parameters)
        state = lane_zeros(len(named.state) + rows, width)
        state[: len(named.state)] = named.state
        return Block(named.setup, parameters, state)

    def resume(self, block: Block, state: Floats, values: Values) -> None:
        """Water in transit beyond a member's unit hydrographs joins its routing store."""
        stores, transit = np.split(state, [len(gr4j.STORE)])
        day, hydrograph = np.divmod(np.arange(len(transit))[:, None], 2)
        is_late = day + 1 >= (hydrograph + 1) * values["time_base"]
        state = np.concatenate([stores, np.where(is_late, 0.0, transit)])
        state[gr4j.STORE.routing] += np.where(is_late, transit, 0.0).sum(axis=0)
        super().resume(block, state[: len(block.state)], values)
