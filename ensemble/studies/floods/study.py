"""The keys and the work of a `floods` study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from gilgai.ensemble.core.answer import Answer
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, Variable, coordinate
from gilgai.ensemble.core.settings import DISTINCT, ONE_OR_MORE, in_unit
from gilgai.ensemble.core.terms import Output
from gilgai.ensemble.network.reservoir.routing import Router
from gilgai.ensemble.network.reservoir.settings import AnnualVolume
from gilgai.ensemble.running.keeping import Keeper, Series, series_layout
from gilgai.ensemble.studies.base import (
    SITES,
    SITES_AND_MEMBERS,
    Stage,
    Study,
    Task,
    TaskSize,
)
from gilgai.ensemble.studies.floods import frequency
from gilgai.ensemble.studies.floods.answer import flood_answer
from gilgai.ensemble.studies.floods.gauge import gauge_layout, write_gauge_curves
from gilgai.ensemble.studies.floods.gauged_maxima import gauged_maxima, years_with_readings
from gilgai.ensemble.studies.floods.maxima import (
    STORM_TYPES,
    STORM_VARIABLES,
    WETNESS,
    Maxima,
    storm_classes,
)
from gilgai.ensemble.studies.inflows import checks, validation
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.studies.inflows.runs import run_members
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.studies.inflows.variables import (
    INFLOW_OUTPUTS,
    inflow_layout,
    kept_series,
    model_outputs,
    write_parameters,
)
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries.steps import DAY, describe_step
from gilgai.ensemble.timeseries.years import count_whole_years
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats, padded

if TYPE_CHECKING:
    import xarray

_Duration = Annotated[float, Field(gt=0, le=365), in_unit("day")]
_Period = Annotated[float, Field(gt=1, le=1e9), in_unit("year")]
_AXIS = Field(min_length=1, max_length=50)

_USUAL_PERIODS = [first * 10.0**power for power in range(8) for first in (2, 5, 10)]
_RARITIES = (1.0, 10.0, 100.0)  # years; storms are classed for the floods beyond each
_ROUTED = {"outflow": ("m3/s", "peak outflow over the spillway"), "level": ("m", "highest level")}
_WITHOUT_SPILLWAY = {"name", "inflow_from", "catchment_km2"}
_MOST_MAXIMA = 30_000_000  # of one catchment, which are ranked in memory


class _Curve(NamedTuple):
    """A frequency curve."""

    maxima: str  # the variable that it is drawn from
    axis: tuple[str, ...]
    units: str
    long_name: str


class FloodKeys(DamKeys):
    has_tail_unasked = True
    most_draws = 50  # a draw's own years set how far the band of a frequency curve reaches

    durations: Annotated[tuple[_Duration, ...], _AXIS, ONE_OR_MORE, DISTINCT] = (1.0, 3.0, 7.0)
    return_periods: Annotated[tuple[_Period, ...], _AXIS, ONE_OR_MORE, DISTINCT] | None = None
    demand_ml: AnnualVolume = 0.0

    @model_validator(mode="after")
    def _keys_suit_routing(self) -> Self:
        unused = [
            f"reservoir.{key}" for key in self.reservoir.stated() if key not in _WITHOUT_SPILLWAY
        ]
        for key in [] if self.is_routed else unused + ["demand_ml"] * bool(self.demand_ml):
            raise SettingsError("this bears only on routing; give the reservoir a spillway", key)
        for key in {"step", "minimum_reserve"} & self.reservoir.stated().keys():
            raise SettingsError("a floods study has no use for this; remove it", f"reservoir.{key}")
        return self

    def idle_keys(self, sites: Sequence[Site]) -> dict[str, str]:
        idle = super().idle_keys(sites)
        for key in () if self.demand_ml else ("demand_pattern", "demand_growth", "restrictions"):
            idle[f"reservoir.{key}"] = "the study has no demand_ml"
        for step in range(len(self.reservoir.restrictions)):
            for key in ("max_share_of_years", "max_share_of_time", "max_days"):
                idle[f"reservoir.restrictions.{step}.{key}"] = "only a yield is held to such limits"
        return idle

    @property
    def is_routed(self) -> bool:
        return self.reservoir.spillway is not None

    @property
    def stores_water(self) -> bool:
        return self.is_routed


class Floods(Study):
    """It has an inflow source, which has a weather source, and may route it through a reservoir."""

    keys_type = FloodKeys
    keys: FloodKeys

    revision = 2
    corrections = {
        2: "floods were too small, since generated inflow lacked the runoff model's errors"
    }

    @property
    def main_variable(self) -> str:
        return "flood_frequency"

    @property
    def _seconds(self) -> list[int]:
        return [round(days * DAY) for days in self.keys.durations]

    def source(self, site: Site) -> InflowSource:
        return InflowSource(self.keys, site, for_floods=True)

    def check(self, site: Site) -> list[str]:
        return checks.check_alone(self.source(site), self._check_dam)

    def check_together(self, sites: Sequence[Site]) -> list[str]:
        return checks.check_together(self.keys, sites, self.source, self._check_dam)

    def _check_dam(self, source: InflowSource) -> list[str]:
        # With no model to fill it, a year with a gap is left out, unless it must be routed.
        warnings = checks.check_dam(source, allows_gaps=not self.keys.is_routed)
        step, nest = source.step, source.nest
        for seconds in self._seconds:
            if seconds % step or not seconds:
                finer = "; for less, use a sub-daily model with fragments_from" * (step == DAY)
                problem = f"the flow has steps of {describe_step(step)}; give whole numbers of them"
                raise SettingsError(problem + finer, "durations")
        if not (years := _whole_years(source)):
            raise SettingsError(f"{source.timeline} holds no whole water year; use more")
        count = nest.members * years * len(self.keys.climates) * len(self.keys.durations)
        if count > _MOST_MAXIMA:
            problem = f"{count:,} annual maxima pass the limit of {_MOST_MAXIMA:,}"
            raise SettingsError(f"{problem}; use fewer members, years, scenarios or durations")
        if not source.site.chosen_model and source.recorded.filled_share > 0:
            warnings.append(
                "years with a gap in the flow are left out, and floods often cause gaps; to fill "
                'them from a fitted model, add parameters_from = "fit"'
            )
        if step == DAY:
            warnings.append(
                "flows are daily means, which understate the peaks of a catchment that rises and "
                "falls within a day or two"
            )
        return warnings

    def member_count(self, sites: Sequence[Site]) -> int:
        return self.source(sites[0]).nest.members

    def seconds_per_member(self, site: Site) -> float:
        source, each_step = (
            self.source(site),
            2e-9 * len(self.keys.durations) + 1.5e-8 * self.keys.is_routed,
        )
        lane = source.lane_seconds(source.run_timeline) + source.run_timeline.count * each_step
        return len(self.keys.climates) * lane

    def task_size(self, site: Site, wanted: int) -> TaskSize:
        source, scenarios = self.source(site), len(self.keys.climates)
        maxima = source.nest.members * _whole_years(source) * len(self.keys.durations) * scenarios
        return TaskSize(max(min(wanted, source.most_lanes // scenarios), 1), 3 * 8 * maxima)

    @property
    def stages(self) -> Sequence[Stage]:
        return [
            Stage("prepare", self.prepare, SITES, self._record_variables),
            Stage("run", self.run, SITES_AND_MEMBERS, self._member_variables, reads=("prepare",)),
            Stage(
                "summarise",
                self.summarise,
                SITES,
                self._summary_variables,
                reads=("prepare", "run"),
            ),
        ]

    @property
    def _curves(self) -> dict[str, _Curve]:
        inflow = _Curve("annual_maximum", ("duration",), "m3/s", "mean inflow over the duration")
        curves = {"flood": inflow}
        if self.keys.is_routed:
            curves |= {n: _Curve(f"annual_maximum_{n}", (), *about) for n, about in _ROUTED.items()}
        return curves

    def _record_variables(self, sites: Sequence[Site]) -> Layout:
        site_dim, sources = self.keys.site_dim, [self.source(site) for site in sites]
        longest = max(map(_whole_years, sources)) * sources[0].nest.rains
        usual = [p for p in _USUAL_PERIODS if p * frequency.YEARS_FOR_EACH <= longest] or [2.0]
        periods = sorted(self.keys.return_periods or usual)
        ranks = max(map(years_with_readings, sources))
        filled = "gauged maxima that fell in a gap, and are the model's"
        return {
            "duration": coordinate("duration", self.keys.durations, "duration", "day"),
            "return_period": coordinate("return_period", periods, "return period", "year"),
            "band": coordinate("band", frequency.BAND, "quantile"),
            "rank": coordinate("rank", np.arange(1, max(ranks, 1) + 1), "rank, from the greatest"),
            **validation.record_checks_layout(sources),
            "gauged_maximum": Variable(
                (site_dim, "duration", "rank"), "m3/s", "gauged annual maxima, ranked"
            ),
            **gauge_layout(site_dim, periods),
            "filled_peak_years": Variable((site_dim,), "1", filled, "int64"),
        }

    def _member_variables(self, sites: Sequence[Site]) -> Layout:
        each, sources = self.keys.by_member, [self.source(site) for site in sites]
        annual = [Series("maximum", "annual_", Output("maximum"))]
        timelines = [source.timeline for source in sources]
        layout = {
            **inflow_layout(sources, kept_series(sources[0], INFLOW_OUTPUTS)),
            **series_layout(annual, each, timelines, {}, [s.first_month for s in sources]),
            **validation.member_checks_layout(self.keys),
        }
        if self.keys.is_routed:
            text = "gains less losses, releases and the gain in storage"
            layout["reservoir_balance_error"] = Variable(each, "ML", text)
        for maxima, axis, units, text in self._curves.values():
            layout[maxima] = Variable((*each, *axis, "year"), units, f"annual maximum of {text}")
        if self.keys.is_modelled:
            for name, text in STORM_VARIABLES.items():
                layout[name] = Variable((*each, "year"), "mm", text)
        return layout

    def _summary_variables(self, sites: Sequence[Site]) -> Layout:
        site, layout = self.keys.by_member[:2], validation.verdicts_layout(self.keys)
        for name, (_, axis, units, text) in self._curves.items():
            curve = Variable((*site, *axis, "return_period"), units, f"{text}, by return period")
            layout[f"{name}_frequency"] = curve
            layout[f"{name}_frequency_error"] = replace(
                curve, long_name="its Monte Carlo standard error"
            )
            layout[f"{name}_frequency_band"] = Variable(
                (*site, *axis, "band", "return_period"),
                units,
                "its range over generator and parameter sets",
            )
        layout["gauged_maximum_band"] = Variable(
            (site[0], "duration", "band", "rank"),
            "m3/s",
            "the baseline's range for a record as long",
        )
        layout["distinct_years"] = Variable(site[:1], "1", "years of different weather", "int64")
        if self.keys.is_modelled:
            layout["rarity"] = coordinate("rarity", _RARITIES, "floods rarer than this", "year")
            layout["storm_type"] = coordinate("storm_type", STORM_TYPES, "type of storm")
            layout["wetness"] = coordinate("wetness", WETNESS, "wetness before the storm")
            classes = (*site, "rarity", "storm_type", "wetness")
            layout["storm_share"] = Variable(classes, "1", "share of the floods that it caused")
        return layout

    def prepare(self, task: Task) -> None:
        site, results = task.site, task.results
        source = self.source(site)
        validation.prepare_checks(source, results)
        maxima = gauged_maxima(source, self._seconds)
        results.write("filled_peak_years", maxima.filled_peaks)
        gauged = -np.sort(-maxima.flows, axis=0)
        table = np.full((len(results.read("rank")), len(self.keys.durations)), np.nan)
        table[: len(gauged)] = gauged
        results.write("gauged_maximum", table.T)
        write_gauge_curves(results)

    def run(self, task: Task) -> None:
        site, members, results = task.site, task.members, task.results
        source = self.source(site)
        kept = kept_series(source, INFLOW_OUTPUTS)
        write_parameters(source, members, kept, results)
        outputs = [*model_outputs(source, INFLOW_OUTPUTS), "storage"]
        run = run_members(source, members, results, outputs)
        count, step, dam = len(members) * len(self.keys.climates), source.step, source.dam
        keeper = Keeper(kept, source.timeline, results, source.first_month)
        maxima, totals = Maxima(self._seconds, step, count), []
        router = Router(dam, count, self.keys.demand_ml, step) if self.keys.is_routed else None
        with np.errstate(all="ignore"):  # a failed member's inflow may be anything
            if router:
                router.settle(dam.lead_in(run.lead_in(), padded(count)))
            for year, tile in run:
                keeper.add(year.steps.start, tile, run.invalid)
                total, inflow = tile["inflow"].sum(axis=0)[:count], tile["inflow"]
                found = {
                    "annual_maximum": maxima.flows(
                        inflow if self.keys.is_modelled else np.nan_to_num(inflow)
                    )
                }
                if self.keys.is_modelled:
                    found |= maxima.storms(tile["rain"], tile["storage"])
                if router:
                    level, outflow = router.peaks(dam.year_of(year, tile, padded(count)))
                    found |= {"annual_maximum_level": level, "annual_maximum_outflow": outflow}
                unknown = run.invalid | ~np.isfinite(total) | (not year.is_whole)
                for name, values in found.items():
                    values[unknown] = np.nan
                    results.append(name, year.number, values[..., None])
                totals += [total] * year.is_whole
            annual = np.array(totals)
            annual = annual if self.keys.is_modelled else annual[np.isfinite(annual[:, 0])]
            found = validation.member_checks(self.keys, annual, results)
            if router:
                found["reservoir_balance_error"] = router.trials.balance_error()
        validation.write_members(run.finish(), found, results)

    def summarise(self, task: Task) -> None:
        site, results = task.site, task.results
        validation.reduce_checks(self.keys, results)
        nest, periods = self.source(site).fitted_nest(results), results.read("return_period")
        failed, maxima = results.read("status") != STATUS.done, results.read("annual_maximum")
        tables = {"flood": maxima}
        if self.keys.is_routed:
            tables |= {name: results.read(f"annual_maximum_{name}")[:, :, None] for name in _ROUTED}
        for name, table in tables.items():
            table[failed] = np.nan
            curves = [
                frequency.frequency_curve(own, nest, periods)
                for s in table
                for own in s.swapaxes(0, 1)
            ]
            for end, values in zip(("", "_error", "_band"), zip(*curves, strict=True), strict=True):
                results.write(f"{name}_frequency{end}", np.array(values))
        counts = np.isfinite(maxima[0, :, 0]).sum(axis=1)
        results.write("distinct_years", nest.by_rain(counts).max(axis=1).sum())
        gauged = results.read("gauged_maximum")
        bands = np.full((len(gauged), 2, gauged.shape[1]), np.nan)
        for duration, years in enumerate(np.isfinite(gauged).sum(axis=1) * self.keys.is_generated):
            bands[duration, :, :years] = frequency.record_band(maxima[0, :, duration], years)
        results.write("gauged_maximum_band", bands)
        if self.keys.is_modelled:
            classes = storm_classes(*map(results.read, [*STORM_VARIABLES][:3]))
            peaks = maxima[:, :, np.argmin(self.keys.durations)]
            results.write("storm_share", np.array([*map(_storm_shares, peaks, classes)]))

    def answer(self, results: xarray.Dataset) -> Answer:
        return flood_answer(self.keys, results)


def _whole_years(source: InflowSource) -> int:
    return count_whole_years(source.timeline, source.first_month)


def _storm_shares(peaks: Floats, classes: np.ndarray) -> Floats:
    """By rarity and class; NaN where there are under ten floods."""
    known = np.isfinite(peaks) & (classes >= 0)
    in_order, shares = classes[known][np.argsort(-peaks[known], kind="stable")], []
    for rarity in _RARITIES:
        rarest = in_order[: int(len(in_order) / rarity)]
        counts = np.bincount(rarest, minlength=len(STORM_TYPES) * len(WETNESS))
        shares.append(counts / (len(rarest) if len(rarest) >= frequency.YEARS_FOR_EACH else np.nan))
    return np.array(shares)
