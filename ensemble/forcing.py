"""Weather as a model's kernel takes it: a tile at a time, at the model's own step."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gilgai.ensemble.models.base import Model
from gilgai.ensemble.record import Record
from gilgai.ensemble.steps import DAY, describe_step, evaporation_cycle, regrid
from gilgai.kernels.memory import Floats


@dataclass(frozen=True)
class Forcing:
    """Rain and potential evaporation in mm per step, each (steps, 1) or (steps, members)."""

    rain: Floats
    pet: Floats
    start: int  # seconds from 1970
    step: int
    cycle: bool  # whether evaporation is known only by the day, and is to follow the sun

    def of(self, members: Any) -> Self:
        rain, pet = (s if s.shape[1] == 1 else s[:, members] for s in (self.rain, self.pet))
        return dataclasses.replace(self, rain=rain, pet=pet)

    def tile(self, start: int, step: int, count: int) -> tuple[Floats, Floats]:
        grid = self.step, start - self.start, step, count
        rain, pet = regrid(self.rain, *grid), regrid(self.pet, *grid)
        if self.cycle and step < DAY:
            pet = pet * evaporation_cycle(start, step, count)[:, None]
        return rain, pet


def recorded_forcing(model: Model, record: Record) -> Forcing:
    """A record's weather, which must have no gap within its timeline."""
    series, count = [], record.source.count
    for name in ("rain", "pet"):
        if name in model.needs:
            record.unbroken(name)
            series.append(np.require(record.series[name], float, ["C", "W"]).reshape(count, -1))
        else:
            series.append(np.zeros((count, 1)))
    cycle = model.evaporation_follows_sun and record.step_of("pet") >= DAY
    return Forcing(series[0], series[1], record.source.seconds, record.source.step, cycle)


def step_warnings(model: Model, record: Record) -> list[str]:
    """Say how a record is brought to a model's steps, where that loses or invents detail."""
    own, stored = (of(record.source.step) for of in (model.step_for, model.output_step_for))
    coarser = "flow" in record.series and stored > max(own, record.step_of("flow"))
    scored = f"scores are taken at the output_step of {describe_step(stored)}, not the flow's own"
    return _rain_warnings(model, record) + [scored] * coarser


def _rain_warnings(model: Model, record: Record) -> list[str]:
    recorded, own = record.step_of("rain"), model.step_for(record.source.step)
    if recorded < own:
        totals = "days" if own == DAY else f"steps of {describe_step(own)}"
        return [
            f"the record's steps of {describe_step(recorded)} are summed to {totals} for "
            f"{model.name}, and any part left over at either end is not used"
        ]
    if recorded > DAY and "rain" in model.needs:
        return [
            f"the rain of each {describe_step(recorded)} step is spread evenly over it for "
            f"{model.name}, which understates intensities, and so runoff"
        ]
    if own < recorded == DAY and "rain" in model.needs:
        return [even_rain_warning(model, "recorded")]
    return []


def even_rain_warning(model: Model, kind: str) -> str:
    return (
        f"each {kind} day's rain is spread evenly over the day for {model.name}, which "
        "understates intensities, and so overland flow"
    )
