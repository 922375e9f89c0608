"""Judging a study's weather and inflow against the record, and correcting the inflow's bias."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.forcing import recorded_forcing
from gilgai.ensemble.inflow.correction import Correction
from gilgai.ensemble.inflow.feeds import shared_days
from gilgai.ensemble.inflow.sources import ObservedInflow, annual_totals
from gilgai.ensemble.inflow.statistics import INFLOW_STATISTICS, inflow_statistics
from gilgai.ensemble.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.models.base import Values
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.spread import quietly
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.inflows.study import InflowStudy
from gilgai.ensemble.studies.synthetic import ADVISED_REPLICATES
from gilgai.ensemble.studies.verdicts import OF_CLIMATE, OF_INFLOW
from gilgai.ensemble.years import years_in
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

MOMENTS = ("mean", "standard_deviation")
RECORDED = {
    "observed": "observed flow, in the gauged years",
    "simulated": "runoff from recorded rain, in the gauged years",
    "long_term": "runoff from recorded rain, in all years",
}
LEAST_GAUGED_YEARS = 10  # to judge droughts by, or to correct to
_PILOT_SECONDS, _PILOT_LANES, _PILOT_YEARS = 20, 64, (5, 200)


def generator_layout(study: InflowStudy, cases: Sequence[Case], site_dim: str) -> Layout:
    return study.climate_layout(site_dim) | OF_CLIMATE.layout(site_dim, study.statistics(cases))


def prepare_generator(study: InflowStudy, case: Case, results: Results) -> None:
    """Fit it, and judge its first replicates, as a `rainfall` study would."""
    study.fit_generator(case, results)
    replicates, years = ADVISED_REPLICATES, len(study.history(case).years)
    if supplied := study.supplied(case):
        replicates = min(replicates, supplied.replicates)
        years = min(years, len(supplied.years(study.water_year_start)))
    each_year, validation = study.judged_years(case, results, range(replicates), years)
    for _ in each_year:
        pass
    OF_CLIMATE.write(results, study.observed_statistics(case), validation.result())


def checks_layout(study: InflowStudy, cases: Sequence[Case]) -> Layout:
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
    if study.bias_correction != "none":
        terms = ["scale", "exponent", "pivot"]
        layout["bias_term"] = coordinate("bias_term", terms, "term of the bias correction")
        text = "annual inflow Q is made scale * pivot * (Q / pivot) ** exponent"
        layout["bias_correction"] = Variable((*site, "bias_term"), "1", text)
    if study.is_generated:
        layout |= generator_layout(study, cases, study.site_dim)
    if _is_judged(study):
        layout |= OF_INFLOW.layout(study.site_dim, INFLOW_STATISTICS)
        longest = max(len(_observed(study, case)) for case in cases)
        layout["recorded_year"] = coordinate("recorded_year", np.arange(longest or 1), "whole year")
        text = "annual inflow that replicates are judged against"
        layout["reference_inflow"] = Variable((*site, "recorded_year"), "ML", text)
        text = "statistic of the baseline's annual inflow, over years like the record's"
        layout["inflow_statistics"] = Variable((*site, "member", "inflow_statistic"), "1", text)
    return layout


def _is_judged(study: InflowStudy) -> bool:
    return study.is_generated and not study.follows_record


def _recorded(study: InflowStudy) -> InflowStudy:
    warm_up = 0 if study.is_generated else study.warm_up
    return study.plain(inflow="simulated", warm_up_days=warm_up, start=None)


def _observed(study: InflowStudy, case: Case) -> Floats:
    """Annual totals of the whole years of record, NaN where they are not gauged."""
    feeds, skipped = study.feeds(case), 0 if study.is_generated else study.warm_up
    days = shared_days(feeds)
    if days.count <= skipped:
        return np.zeros(0)
    timeline = Timeline(days.at(skipped), DAY, days.count - skipped)
    with contextlib.suppress(SettingsError):  # the record may have no flow
        return annual_totals(ObservedInflow(feeds, timeline, study.water_year_start))[:, 0]
    return np.full(sum(y.is_whole for y in years_in(timeline, study.water_year_start)), np.nan)


def check_correction(study: InflowStudy, case: Case) -> None:
    if study.bias_correction == "none":
        return
    if (gauged := int(np.isfinite(_observed(study, case)).sum())) < LEAST_GAUGED_YEARS:
        problem = f"catchment '{case.record.name}' has {gauged} whole years of flow to correct to"
        problem += f", and {LEAST_GAUGED_YEARS} are needed; remove this, or use a longer record"
        raise SettingsError(problem, "bias_correction")
    feeds = study.feeds(case)
    for feed in feeds:
        recorded_forcing(feed.model, feed.over(shared_days(feeds)))


def prepare_checks(study: InflowStudy, case: Case, results: Results) -> None:
    """Fit and judge the generator, and sum up the recorded inflows to compare with."""
    if study.is_generated:
        prepare_generator(study, case, results)
    observed = _observed(study, case)
    runoff, gauged = np.full((len(observed), 1), np.nan), np.isfinite(observed)
    if study.runs_model and len(observed):
        with contextlib.suppress(SettingsError):  # a generator can learn from weather with gaps
            lanes = min(study.nest(case).parameter_sets, _PILOT_LANES)
            values = _spread_sets(study, case, lanes)
            run = _recorded(study).modelled(case, values, np.zeros(lanes, int), results)
            runoff = annual_totals(run, lanes)
            runoff[:, run.finish()["status"] != STATUS.done] = np.nan
    results.write("gauged_years", gauged.sum())
    results.write("recorded_years", len(observed))
    totals = {"observed": observed[gauged, None], "simulated": runoff[gauged], "long_term": runoff}
    with quietly():
        for source, moment in itertools.product(totals, MOMENTS):
            each_set = inflow_statistics(totals[source])[moment]
            results.write(f"{source}_inflow_{moment}", np.nanmean(each_set))
        mean, deviation = (_expected(results, moment) for moment in MOMENTS)
        reference = observed * mean / results.read("observed_inflow_mean")
        if gauged.sum() < LEAST_GAUGED_YEARS:
            reference = np.nanmean(runoff, axis=1)
    if _is_judged(study):
        spare = len(results.read("recorded_year")) - len(reference)
        results.write("reference_inflow", np.r_[reference, np.full(spare, np.nan)])
    if study.bias_correction != "none":
        sample = _pilot(study, case, results) if study.is_generated else runoff
        spread = None if study.bias_correction == "mean" else deviation
        results.write("bias_correction", astuple(Correction.fit(sample, mean, spread)))


def _spread_sets(study: InflowStudy, case: Case, lanes: int) -> list[Values]:
    return study.values_of(case, np.arange(lanes) * study.nest(case).parameter_sets // lanes)


def _expected(results: Results, moment: str) -> float:
    """What the gauge would have shown in all years: its own may be unusually wet or dry."""
    observed, gauged, every = (results.read(f"{source}_inflow_{moment}") for source in RECORDED)
    with np.errstate(all="ignore"):
        return (observed * np.where(np.isfinite(every / gauged), every / gauged, 1)).item()


def _pilot(study: InflowStudy, case: Case, results: Results) -> Floats:
    """Annual totals that no replicate has, or else every replicate would fit the record."""
    if supplied := study.supplied(case):
        pilot, lanes = study.plain(), min(_PILOT_LANES, supplied.replicates)
    else:
        each_year = study.plain(years=1, start=None).inflow_seconds(case) * _PILOT_LANES
        years = int(np.clip(_PILOT_SECONDS / each_year, *_PILOT_YEARS))
        stream = f"{study.stream} pilot"
        pilot, lanes = study.plain(years=years, stream=stream, start=None), _PILOT_LANES
    source = pilot.modelled(case, _spread_sets(study, case, lanes), np.arange(lanes), results)
    return annual_totals(source, lanes)


def member_checks(study: InflowStudy, annual: Floats, results: Results) -> dict[str, Floats]:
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


def reduce_checks(study: InflowStudy, results: Results) -> None:
    """An outlook's few years are no sample of the climate, so its model is judged on the record."""
    for moment in MOMENTS:
        with quietly():
            ours = np.nanmean(results.read(f"inflow_{moment}"), axis=-1)
            if study.follows_record:
                scale = 1 if study.bias_correction == "none" else results.read("bias_correction")[0]
                ours = np.full_like(ours, scale * results.read(f"long_term_inflow_{moment}"))
            error = ours / _expected(results, moment)
        results.write(f"inflow_{moment}_error", np.where(np.isfinite(error), error - 1, np.nan))
    if _is_judged(study):
        reference = results.read("reference_inflow")
        observed = inflow_statistics(reference[:, None], np.isfinite(reference))
        if results.read("gauged_years") >= LEAST_GAUGED_YEARS:
            observed |= {moment: np.array(_expected(results, moment)) for moment in MOMENTS}
        generated = dict(zip(INFLOW_STATISTICS, results.read("inflow_statistics").T, strict=True))
        OF_INFLOW.write(results, observed, generated)
