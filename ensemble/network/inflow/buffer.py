"""Reading a run of inflow many times in bounded memory."""

import copy
from collections.abc import Iterator

from gilgai.ensemble.network.inflow.runs import Inflow
from gilgai.ensemble.network.reservoir.operation import Dam, InflowYear
from gilgai.ensemble.running.simulation import Tile
from gilgai.ensemble.timeseries.years import Year

BUFFER_BYTES = 2**28  # held by one task; what does not fit is made again on each pass


class InflowBuffer:
    """With `is_reread` false, it holds nothing but the `lead_in`."""

    def __init__(self, inflow: Inflow, dam: Dam, width: int, is_reread: bool) -> None:
        self._inflow, self._dam, self._width, self._is_reread = inflow, dam, width, is_reread
        self._held: list[InflowYear] = []
        self._rest: Inflow | None = None
        self.lead_in = dam.lead_in(inflow.lead_in(), width)

    def first_pass(self) -> Iterator[tuple[Year, Tile, InflowYear]]:
        size = sum(year.size for year in self.lead_in)
        for year, tile in self._inflow:
            inputs = self._dam.year_of(year, tile, self._width)
            if self._is_reread and self._rest is None:
                self._held.append(inputs)
                size += inputs.size
                if size > BUFFER_BYTES and year.steps.stop < self._inflow.timeline.count:
                    self._rest = copy.deepcopy(self._inflow)
            yield year, tile, inputs

    def again(self) -> Iterator[InflowYear]:
        yield from self._held
        if self._rest:
            for year, tile in copy.deepcopy(self._rest):
                yield self._dam.year_of(year, tile, self._width)
