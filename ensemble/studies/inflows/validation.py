"""Judging a study's weather and inflow against the record."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.inflow.sources import ObservedInflow, annual_totals
from gilgai.ensemble.inflow.statistics import INFLOW_STATISTICS, inflow_statistics
from gilgai.ensemble.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.spread import quietly
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.studies.verdicts import OF_INFLOW
from gilgai.ensemble.studies.weather_source import judged_layout
from gilgai.ensemble.years import years_in
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

MOMENTS = ("mean", "standard_deviation")
RECORDED = {
    "observed": "observed flow, in the gauged years",
    "simulated": "runoff from recorded rain, in the gauged years",
    "long_term": "runoff from recorded rain, in all years",
}
LEAST_GAUGED_YEARS = 10  # to judge droughts by
_MOST_SETS = 64


def checks_layout(sources: Sequence[InflowSource]) -> Layout:
    study = sources[0].keys
    by_member, site = study.by_member, study.by_member[:1]
    layout = {
        "gauged_years": Variable(site, "1", "whole years with no gap in flow", "int64"),
        "recorded_years": Variable(site, "1", "whole years of record", "int64"),
    }
    for moment in MOMENTS:
        text = f"{moment.replace('_', ' ')} of annual"
        layout[f"inflow_{moment}"] = Variable(by_member, "ML/year", f"{text} inflow")
        error = f"relative error of the {text} inflow"
        layout[f"inflow_{moment}_error"] = Variable(by_member[:2], "1", error)
        for source, what in RECORDED.items():
            layout[f"{source}_inflow_{moment}"] = Variable(site, "ML/year", f"{text} {what}")
    if study.is_generated:
        layout |= judged_layout([source.weather for source in sources], study.site_dim)
    if _is_judged(study):
        layout |= OF_INFLOW.layout(study.site_dim, INFLOW_STATISTICS)
        longest = max(len(_observed(source)) for source in sources)
        layout["recorded_year"] = coordinate("recorded_year", np.arange(longest or 1), "whole year")
        text = "annual inflow that replicates are judged against"
        layout["reference_inflow"] = Variable((*site, "recorded_year"), "ML", text)
        text = "statistic of the baseline's annual inflow, over years like the record's"
        layout["inflow_statistics"] = Variable((*site, "member", "inflow_statistic"), "1", text)
    return layout


def _is_judged(study: DamKeys) -> bool:
    return study.is_generated and not study.follows_record


def _compared_days(source: InflowSource) -> Timeline:
    days, skipped = source.recorded_days, 0 if source.keys.is_generated else source.keys.warm_up
    return Timeline(days.at(skipped), DAY, days.count - skipped)


def _observed(source: InflowSource) -> Floats:
    """Annual totals of the whole years of record, NaN where they are not gauged."""
    days = _compared_days(source)
    if days.count <= 0:
        return np.zeros(0)
    with contextlib.suppress(SettingsError):  # the record may have no flow
        return annual_totals(ObservedInflow(source.feeds, days, source.first_month))[:, 0]
    return np.full(sum(year.is_whole for year in years_in(days, source.first_month)), np.nan)


def prepare_checks(source: InflowSource, results: Results) -> None:
    """Fit and judge the generator, and sum up the recorded inflows to compare with."""
    study = source.keys
    if study.is_generated:
        source.weather.fit_and_judge(results)
    observed = _observed(source)
    runoff, gauged = np.full((len(observed), 1), np.nan), np.isfinite(observed)
    if study.runs_model and len(observed):
        with contextlib.suppress(SettingsError):  # a generator can learn from weather with gaps
            lanes = min(source.nest.parameter_sets, _MOST_SETS)
            values = source.parameters(np.arange(lanes) * source.nest.parameter_sets // lanes)
            run = source.simulated(values, _compared_days(source))
            runoff = annual_totals(run, lanes)
            runoff[:, run.finish()["status"] != STATUS.done] = np.nan
    results.write("gauged_years", gauged.sum())
    results.write("recorded_years", len(observed))
    totals = {"observed": observed[gauged, None], "simulated": runoff[gauged], "long_term": runoff}
    with quietly():
        for name, moment in itertools.product(totals, MOMENTS):
            each_set = inflow_statistics(totals[name])[moment]
            results.write(f"{name}_inflow_{moment}", np.nanmean(each_set))
        mean = _expected(results, "mean")
        reference = observed * mean / results.read("observed_inflow_mean")
        if gauged.sum() < LEAST_GAUGED_YEARS:
            reference = np.nanmean(runoff, axis=1)
    if _is_judged(study):
        spare = len(results.read("recorded_year")) - len(reference)
        results.write("reference_inflow", np.r_[reference, np.full(spare, np.nan)])


def _expected(results: Results, moment: str) -> float:
    """What the gauge would have shown in all years: its own may be unusually wet or dry."""
    observed, gauged, every = (results.read(f"{source}_inflow_{moment}") for source in RECORDED)
    with np.errstate(all="ignore"):
        return (observed * np.where(np.isfinite(every / gauged), every / gauged, 1)).item()


def member_checks(study: DamKeys, annual: Floats, results: Results) -> dict[str, Floats]:
    """From the totals of whole years, (years, lanes). Results have the lanes first."""
    every = inflow_statistics(annual)
    found = {f"inflow_{moment}": every[moment] for moment in MOMENTS}
    if _is_judged(study):
        known = np.trim_zeros(np.isfinite(results.read("reference_inflow")))
        baseline = annual[:, : annual.shape[1] // len(study.climates)]
        own = {name: np.full(baseline.shape[1], np.nan) for name in INFLOW_STATISTICS}
        if 0 < len(known) <= len(annual):  # minima and skew depend on length
            own = inflow_statistics(baseline[: len(known)], known)
        own |= {moment: every[moment][: baseline.shape[1]] for moment in MOMENTS}
        found["inflow_statistics"] = np.transpose([*own.values()])
    return found


def write_members(summary: dict[str, Any], found: dict[str, Floats], results: Results) -> None:
    """Store what is known by lane. A member that failed has NaN, and its status."""
    for values in found.values():
        values[(summary["status"] != STATUS.done)[: len(values)]] = np.nan
    for name, values in (found | summary).items():
        results.write(name, values)


def reduce_checks(study: DamKeys, results: Results) -> None:
    """An outlook's few years are no sample of the climate, so its model is judged on the record."""
    for moment in MOMENTS:
        with quietly():
            ours = np.nanmean(results.read(f"inflow_{moment}"), axis=-1)
            if study.follows_record:
                ours = np.full_like(ours, results.read(f"long_term_inflow_{moment}"))
            error = ours / _expected(results, moment)
        results.write(f"inflow_{moment}_error", np.where(np.isfinite(error), error - 1, np.nan))
    if _is_judged(study):
        reference = results.read("reference_inflow")
        observed = inflow_statistics(reference[:, None], np.isfinite(reference))
        if results.read("gauged_years") >= LEAST_GAUGED_YEARS:
            observed |= {moment: np.array(_expected(results, moment)) for moment in MOMENTS}
        generated = dict(zip(INFLOW_STATISTICS, results.read("inflow_statistics").T, strict=True))
        OF_INFLOW.write(results, observed, generated)
