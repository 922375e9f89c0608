"""The first pass through a run of inflow, which holds it for any later ones."""

import copy
import functools
from collections.abc import Iterator

from gilgai.ensemble.network.inflow.runs import Inflow
from gilgai.ensemble.network.reservoir.held import HeldInflow
from gilgai.ensemble.network.reservoir.operation import Dam, InflowYear
from gilgai.ensemble.running.simulation import Tile
from gilgai.ensemble.timeseries.years import Year


class InflowBuffer:
    """With `is_reread` false, it holds nothing but the lead-in."""

    def __init__(self, inflow: Inflow, dam: Dam, width: int, is_reread: bool) -> None:
        self._inflow, self._dam, self._width, self._is_reread = inflow, dam, width, is_reread
        self.held = HeldInflow(dam.lead_in(inflow.lead_in(), width))

    def first_pass(self) -> Iterator[tuple[Year, Tile, InflowYear]]:
        for year, tile in self._inflow:
            inputs, was_full = self._dam.year_of(year, tile, self._width), self.held.is_full
            if self._is_reread:
                self.held.add(inputs)
            if self.held.is_full and not was_full:
                rest = copy.deepcopy(self._inflow)
                self.held.rest = functools.partial(_made_again, rest, self._dam, self._width)
            yield year, tile, inputs


def _made_again(inflow: Inflow, dam: Dam, width: int) -> Iterator[InflowYear]:
    for year, tile in copy.deepcopy(inflow):
        yield dam.year_of(year, tile, width)
