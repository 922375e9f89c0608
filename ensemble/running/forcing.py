"""Weather as a model's kernel takes it: a tile at a time, at the model's own step."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gilgai.ensemble.models.base import Model
from gilgai.ensemble.surface.columns import Columns, check_elevation
from gilgai.ensemble.surface.observations import Observations
from gilgai.ensemble.surface.weather_steps import check_storm_intensity
from gilgai.ensemble.timeseries.pan import needs_pan, with_pet_from_pan
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.steps import DAY, describe_step, evaporation_cycle, regrid
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather.loop import NEED_WHOLE_AIR

_FROM_PAN = "the record has no pet, so it is taken as monthly mean pan times Jones's factors"


@dataclass(frozen=True)
class Forcing:
    """Rain and potential evaporation in mm per step, each (steps, 1) or (steps, members)."""

    rain: Floats
    pet: Floats
    start: int  # seconds from 1970
    step: int
    cycle: bool  # whether evaporation is known only by the day, and is to follow the sun
    observations: Observations | None = None  # for a model's weather steps
    rain_step: int | None = None  # if rain was recorded over longer steps than the rest

    def of(self, members: Any) -> Self:
        rain, pet = (s if s.shape[1] == 1 else s[:, members] for s in (self.rain, self.pet))
        observations = self.observations and self.observations.of(members)
        return dataclasses.replace(self, rain=rain, pet=pet, observations=observations)

    def tile(self, start: int, step: int, count: int) -> tuple[Floats, Floats]:
        grid = self.step, start - self.start, step, count
        rain, pet = regrid(self.rain, *grid), regrid(self.pet, *grid)
        if self.cycle and step < DAY:
            pet = pet * evaporation_cycle(start, step, count)[:, None]
        return rain, pet


def _uses_pan(model: Model, record: Record) -> bool:
    return model.takes_pan and "pet" in model.all_needs and needs_pan(record)


def with_demand(model: Model, record: Record) -> Record:
    """The record, with pet made from its pan evaporation if the model does that."""
    return with_pet_from_pan(record) if _uses_pan(model, record) else record


def recorded_forcing(model: Model, record: Record) -> Forcing:
    """A record's weather, which must have no gap within its timeline."""
    record, series, count = with_demand(model, record), [], record.source.count
    for name in ("rain", "pet"):
        if name in model.all_needs:
            record.unbroken(name)
            series.append(np.require(record.series[name], float, ["C", "W"]).reshape(count, -1))
        else:
            series.append(np.zeros((count, 1)))
    cycle = model.evaporation_follows_sun and record.step_of("pet") >= DAY
    source, air = record.source, recorded_air(model, record)
    rain_step = record.step_of("rain")
    return Forcing(series[0], series[1], source.seconds, source.step, cycle, air, rain_step)


def recorded_air(model: Model, record: Record) -> Observations | None:
    """What a model's weather steps take of a record, besides rain and evaporation."""
    if not model.weather_steps:
        return None
    check_elevation(record, model.given)
    rain_step = max(record.step_of("rain"), model.step_for(record.source.step))
    check_storm_intensity(model.given, rain_step)
    columns = Columns(model.weather_steps, record)
    columns.check()
    return columns.observations(model.step_for(record.source.step), model.evaporation_follows_sun)


def weather_warnings(model: Model, record: Record, has_pet: bool) -> list[str]:
    """Say what the weather steps estimate or ignore."""
    found = [_FROM_PAN] if _uses_pan(model, record) else []
    if not (steps := model.weather_steps):
        return found
    found += Columns(steps, record).warnings()
    if "pet" not in model.needs and not steps.uses("recorded", "rutter"):
        found.append(
            f"{model.name} is set to take no evaporation, so {steps.methods['evaporation']} "
            "changes no runoff; change the `evaporation` beside the model's name"
        )
    if has_pet and not steps.uses("recorded"):
        found.append(
            f"the record's pet is not used by the model, which has {steps.methods['evaporation']}"
        )
    return found


def generated_warnings(model: Model, has_fragments: bool) -> list[str]:
    """Say where it misleads that some weather is not generated."""
    found, steps = [], model.weather_steps
    if model.needs_intensity and not has_fragments:
        found.append(f"{_even_rain_warning(model, 'generated')}; give fragments_from")
    if steps and steps.uses(*NEED_WHOLE_AIR):
        found.append("wind, sunshine and relative humidity are the record's monthly means")
    return found


def area_warnings(model: Model, record: Record) -> list[str]:
    own, stated = model.area_km2(), record.area_km2
    if own is None or stated is None or 0.9 < own / stated < 1.1:
        return []
    return [
        f"the model's planes and channels cover {own:.3g} km², and area_km2 is {stated:g}; "
        "their runoff is taken as a depth over area_km2"
    ]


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
    if recorded == DAY and model.needs_intensity and "rain" in model.needs:
        return [_even_rain_warning(model, "recorded")]
    return []


def _even_rain_warning(model: Model, kind: str) -> str:
    return (
        f"each {kind} day's rain is spread evenly over the day for {model.name}, which "
        "understates intensities, and so overland flow"
    )
