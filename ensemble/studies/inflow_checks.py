"""Judging a study's weather and inflow against the record, and correcting the inflow's bias."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gilgai.ensemble.answer import figure
from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.forcing import recorded_forcing
from gilgai.ensemble.inflow.correction import EXPONENTS, Correction
from gilgai.ensemble.inflow.feeds import shared_days
from gilgai.ensemble.inflow.sources import ObservedInflow, annual_totals
from gilgai.ensemble.inflow.statistics import INFLOW_STATISTICS, inflow_statistics
from gilgai.ensemble.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.spread import quietly
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.inflows import InflowStudy
from gilgai.ensemble.studies.rainfall import ADVISED_REPLICATES
from gilgai.ensemble.studies.verdicts import OF_CLIMATE, OF_INFLOW, climate_warnings
from gilgai.ensemble.years import years_in
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

if TYPE_CHECKING:
    import xarray

MOMENTS = ("mean", "standard_deviation")
_RECORDED = {
    "observed": "observed flow, in the gauged years",
    "simulated": "runoff from recorded rain, in the gauged years",
    "long_term": "runoff from recorded rain, in all years",
}
_LEAST_GAUGED_YEARS = 10  # to judge droughts by, or to correct to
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
        for source, what in _RECORDED.items():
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
    if (gauged := int(np.isfinite(_observed(study, case)).sum())) < _LEAST_GAUGED_YEARS:
        problem = f"catchment '{case.record.name}' has {gauged} whole years of flow to correct to"
        problem += f", and {_LEAST_GAUGED_YEARS} are needed; remove this, or use a longer record"
        raise SettingsError(problem, "bias_correction")
    feeds = study.feeds(case)
    for feed in feeds:
        recorded_forcing(feed.model, feed.over(shared_days(feeds)))


def prepare_checks(study: InflowStudy, case: Case, results: Results) -> None:
    """Fit and judge the generator, and sum up the recorded inflows to compare with."""
    if study.is_generated:
        prepare_generator(study, case, results)
    observed = _observed(study, case)
    runoff, first = np.full_like(observed, np.nan), np.zeros(1, int)
    if study.runs_model and len(observed):
        with contextlib.suppress(SettingsError):  # a generator can learn from weather with gaps
            run = _recorded(study).modelled(case, study.values_of(case, first), first, results)
            runoff = annual_totals(run)[:, 0]
    gauged = np.isfinite(observed)
    results.write("gauged_years", gauged.sum())
    results.write("recorded_years", len(observed))
    totals = {"observed": observed[gauged], "simulated": runoff[gauged], "long_term": runoff}
    found = {source: inflow_statistics(annual[:, None]) for source, annual in totals.items()}
    for source, moment in ((s, m) for s in found for m in MOMENTS):
        results.write(f"{source}_inflow_{moment}", found[source][moment])
    mean, deviation = (_expected(results, moment) for moment in MOMENTS)
    if _is_judged(study):
        is_gauged = gauged.sum() >= _LEAST_GAUGED_YEARS
        reference = observed * (mean / found["observed"]["mean"][0] if mean > 0 else 1)
        padded = np.full(len(results.read("recorded_year")), np.nan)
        padded[: len(observed)] = reference if is_gauged else runoff
        results.write("reference_inflow", padded)
    if study.bias_correction != "none":
        sample = _pilot(study, case, results) if study.is_generated else runoff
        fitted = Correction.fit(
            sample, mean, None if study.bias_correction == "mean" else deviation
        )
        results.write("bias_correction", [fitted.scale, fitted.exponent, fitted.pivot])


def _expected(results: Results, moment: str) -> float:
    """What the gauge would have shown in all years: its own may be unusually wet or dry."""
    observed, gauged, every = (results.read(f"{source}_inflow_{moment}") for source in _RECORDED)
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
    sets = np.arange(lanes) * study.nest(case).parameter_sets // lanes
    source = pilot.modelled(case, study.values_of(case, sets), np.arange(lanes), results)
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
    for moment in MOMENTS:
        with quietly():
            error = np.nanmean(results.read(f"inflow_{moment}"), axis=-1) / _expected(
                results, moment
            )
        results.write(f"inflow_{moment}_error", np.where(np.isfinite(error), error - 1, np.nan))
    if _is_judged(study):
        reference = results.read("reference_inflow")
        observed = inflow_statistics(reference[:, None], np.isfinite(reference))
        generated = dict(zip(INFLOW_STATISTICS, results.read("inflow_statistics").T, strict=True))
        OF_INFLOW.write(results, observed, generated)


def is_gauged(site: xarray.Dataset) -> bool:
    """Whether the inflow's table is against observed flow, not the model's own on recorded rain."""
    return int(site["gauged_years"]) >= _LEAST_GAUGED_YEARS


def gap_note(site: xarray.Dataset) -> str:
    gauged, recorded = int(site["gauged_years"]), int(site["recorded_years"])
    return "" if gauged == recorded else f", allowing for {gauged} of {recorded} years being gauged"


def _compared(site: xarray.Dataset, moment: str, error: float) -> tuple[str, list[float]]:
    """In words, and the separate errors if the record is not wholly gauged: they may cancel."""
    observed, gauged, every = (float(site[f"{k}_inflow_{moment}"]) for k in _RECORDED)
    if not gap_note(site) or "bias_correction" in site or not (observed > 0 and every > 0):
        return f", against {figure(observed)} observed ({error:+.1%}{gap_note(site)})", []
    parts = [float(site[f"inflow_{moment}"].mean()) / every - 1, gauged / observed - 1]
    years = f"{int(site['gauged_years'])} of {int(site['recorded_years'])} years"
    return (
        f", against {figure(every)} from recorded rain ({parts[0]:+.1%}). In the {years} that were "
        f"gauged, the model gives {figure(gauged)} against {figure(observed)} observed "
        f"({parts[1]:+.1%})"
    ), parts


def findings(study: InflowStudy, results: xarray.Dataset) -> tuple[list[str], list[str]]:
    """Notes and warnings on each site's baseline."""
    notes: list[str] = []
    cautions = climate_warnings(results, study.site_dim)
    for index, name in enumerate(results[study.site_dim].values):
        site = results.isel({study.site_dim: index, "scenario": 0})
        for moment in () if study.follows_record else MOMENTS:
            if not np.isnan(ours := float(site[f"inflow_{moment}"].mean())):
                error = float(site[f"inflow_{moment}_error"])
                text = f"{name}: the {moment.replace('_', ' ')} of {study.inflow} annual inflow is "
                text, worst = f"{text}{figure(ours)} ML", abs(error)
                if study.runs_model and not np.isnan(error):
                    comparison, parts = _compared(site, moment, error)
                    text, worst = text + comparison, max(map(abs, [error, *parts]))
                is_far = 100 * worst > (INFLOW_STATISTICS[moment].gate or 0)
                (cautions if is_far else notes).append(text)
        excused = MOMENTS if int(site["gauged_years"]) > 1 else ()
        if failed := [key for key in OF_INFLOW.failed(site) if key not in excused]:
            against = "the observed" if is_gauged(site) else "runoff from recorded rain"
            cautions.append(f"{name}: generated inflow is unlike {against} in {', '.join(failed)}")
        if "bias_correction" in site:
            scale, exponent, pivot = site["bias_correction"].values
            text = f"{name}: each year's inflow Q is corrected by a factor of {scale:.3f}"
            text += f" x (Q / {figure(pivot)} ML) ^ {exponent - 1:.3f}" * bool(exponent != 1)
            is_far = not 0.75 < scale < 1.33 or any(np.isclose(exponent, EXPONENTS))
            (cautions if is_far else notes).append(text + ", which is large" * bool(is_far))
    return notes, cautions
