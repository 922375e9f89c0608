"""Judging a study's model, weather and inflow against the record."""

import json
from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.generators.checks.inflow import INFLOW_STATISTICS, inflow_statistics
from gilgai.ensemble.generators.checks.stationarity import find_step, find_trend
from gilgai.ensemble.studies.concerns import MEAN_FLOW_KGE, is_volume_grave
from gilgai.ensemble.studies.inflows.error_models import fit_error_models
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.studies.inflows.source import ERROR_FIT, InflowSource
from gilgai.ensemble.studies.inflows.ungauged import UNGAUGED
from gilgai.ensemble.studies.synthetic.validation import fit_and_judge, judged_layout
from gilgai.ensemble.studies.synthetic.verdicts import INFLOW_VERDICTS
from gilgai.ensemble.studies.ungauged.taken import is_predicted
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.years import year_of, years_in
from gilgai.kernels.memory import Floats

MOMENTS = ("mean", "standard_deviation")
_MOMENT_TEXTS = {moment: f"{moment.replace('_', ' ')} of annual" for moment in MOMENTS}
LEAST_GAUGED_YEARS = 10  # to judge droughts by
_RECORDED = {
    "observed": "observed flow, in the gauged years",
    "simulated": "runoff from recorded rain, in the gauged years",
    "long_term": "runoff from recorded rain, in all years",
    "filled": "observed flow, with its gaps filled and extended to all years",
}
_OF_SITE = {
    "gauged_years": ("whole years with no gap in flow", "int64"),
    "recorded_years": ("whole years of record", "int64"),
    "filled_years": ("whole years of gauged flow, once its gaps are filled", "int64"),
    "filled_days": ("days between the gauge's first and last that are filled", "int64"),
    "filled_share": ("share of those days that are filled", "float64"),
    "model_volume_error": ("relative error of the model's runoff on gauged days", "float64"),
    "flow_trend_p_value": ("chance of so strong a trend in a steady river's flow", "float64"),
    "flow_step_p_value": ("chance of so strong a step in a steady river's flow", "float64"),
    "flow_step_year": ("first water year after the likeliest step in gauged flow", "float64"),
    "flow_step": ("relative change of mean annual flow at that step", "float64"),
    "model_kge": ("Kling-Gupta efficiency of the model's runoff on gauged days", "float64"),
}


def record_checks_layout(sources: Sequence[InflowSource]) -> Layout:
    """What `prepare_checks` stores."""
    keys = sources[0].keys
    site = (keys.site_dim,)
    layout = {name: Variable(site, "1", *about) for name, about in _OF_SITE.items()}
    for moment, text in _MOMENT_TEXTS.items():
        for name, what in _RECORDED.items():
            layout[f"{name}_inflow_{moment}"] = Variable(site, "ML/year", f"{text} {what}")
    if keys.is_generated:
        layout |= judged_layout([source.weather for source in sources], keys.site_dim)
    if keys.carries_errors:
        layout[ERROR_FIT] = Variable(site, "1", "each catchment's error model, as JSON", "str")
    if is_predicted(sources[0].site):
        text = "whether each catchment with no long gauge borrows runoff errors, as JSON"
        layout[UNGAUGED] = Variable(site, "1", text, "str")
    if _is_judged(keys):
        longest = max(len(_whole_years(s.recorded_days, s.first_month)) for s in sources)
        layout["recorded_year"] = coordinate("recorded_year", np.arange(longest or 1), "whole year")
        text = "annual inflow that replicates are judged against"
        layout["reference_inflow"] = Variable((*site, "recorded_year"), "ML", text)
    return layout


def member_checks_layout(keys: DamKeys) -> Layout:
    layout = {
        f"inflow_{moment}": Variable(keys.by_member, "ML/year", f"{text} inflow")
        for moment, text in _MOMENT_TEXTS.items()
    }
    if _is_judged(keys):
        text = "statistic of the baseline's annual inflow, over years like the record's"
        dims = (keys.site_dim, "member", "inflow_statistic")
        layout["inflow_statistics"] = Variable(dims, "1", text)
    return layout


def verdicts_layout(keys: DamKeys) -> Layout:
    """What `summarise_checks` stores."""
    layout = INFLOW_VERDICTS.layout(keys.site_dim, INFLOW_STATISTICS) if _is_judged(keys) else {}
    for moment, text in _MOMENT_TEXTS.items():
        error = f"relative error of the {text} inflow"
        layout[f"inflow_{moment}_error"] = Variable(keys.by_member[:2], "1", error)
    return layout


def _is_judged(keys: DamKeys) -> bool:
    return keys.is_generated and not keys.follows_record


def _whole_years(days: Timeline, first_month: int) -> list[range]:
    years = years_in(days, first_month) if days.count else []
    return [year.steps for year in years if year.is_whole]


def _annual(daily: Floats, days: Timeline, first_month: int) -> Floats:
    years = _whole_years(days, first_month)
    return np.array([daily[year.start : year.stop].sum() for year in years])


def prepare_checks(source: InflowSource, results: Results) -> None:
    """Judge the model, fit the generator and the errors, and sum up the record to compare with."""
    _judge_model(source, results)
    if source.keys.is_generated:
        fit_and_judge(source.weather, results)
    if source.keys.carries_errors:
        fit_error_models(source, results)
    _sum_up_record(source, results)
    if is_predicted(source.site):
        ungauged = [index for index, prediction in enumerate(source.predictions) if prediction]
        borrows = {
            source.catchments[index].name: source.borrows_errors(index) for index in ungauged
        }
        results.write(UNGAUGED, json.dumps(borrows))


def _judge_model(source: InflowSource, results: Results) -> None:
    """Refuse one that is far from a gauge. Of several catchments, the worst figures are stored."""
    # A prediction has already weighed any short gauge, one odd year of which must not refuse it.
    pairs = zip(source.recorded.parts, source.predictions, strict=True)
    gauges = [part.gauge for part, prediction in pairs if not prediction]
    for gauge in gauges:
        if is_volume_grave(gauge.volume_ratio - 1):
            problem = f"gives {gauge.volume_ratio:.3g} times the gauged volume"
        elif gauge.kge < MEAN_FLOW_KGE:
            problem = f"is worse than the mean flow (KGE {gauge.kge:.2f})"
        else:
            continue
        raise SettingsError(
            f"on {gauge.days}, the model of '{gauge.site}' {problem}, so nothing can be built on "
            "it. Check the record's units and area, and fit the model to those years"
        )
    errors = [gauge.volume_ratio - 1 for gauge in gauges if gauge.volume_ratio > 0]
    results.write("model_volume_error", max(errors, key=abs, default=np.nan))
    results.write("model_kge", np.fmin.reduce([gauge.kge for gauge in gauges], initial=np.nan))


def _sum_up_record(source: InflowSource, results: Results) -> None:
    recorded, first_month = source.recorded, source.first_month
    days, gauged_days = source.compared_days, source.compared_gauged_days
    observed, runoff, filled = (
        _annual(series(days), days, first_month)
        for series in (recorded.observed, recorded.simulated, recorded.filled)
    )
    # The whole years between the gauge's first reading and its last.
    first = int(days.index(gauged_days.start))
    gauged = range(first, first + gauged_days.count)
    in_span = [y.start in gauged and y.stop - 1 in gauged for y in _whole_years(days, first_month)]
    has_no_gap = is_filled = ~np.isnan(observed)
    if recorded.is_gauged:
        is_filled = np.array(in_span, bool) & ~np.isnan(filled)
    results.write("gauged_years", has_no_gap.sum())
    results.write("recorded_years", len(observed))
    results.write("filled_years", is_filled.sum())
    gaps = np.isnan(recorded.observed(gauged_days)) & ~np.isnan(recorded.filled(gauged_days))
    gaps &= recorded.is_gauged  # otherwise its filled flow is not used as the gauge's
    results.write("filled_days", gaps.sum())
    results.write("filled_share", gaps.mean() if len(gaps) else np.nan)

    _test_for_change(np.where(is_filled, filled, np.nan), days, first_month, results)

    moments = {
        "observed": _moments(observed[has_no_gap]),
        "simulated": _moments(runoff[has_no_gap]),
        "long_term": _moments(runoff),
        "filled": np.full(len(MOMENTS), np.nan),
    }
    # A prediction's members differ in volume on purpose, and there is no river to judge them by.
    is_comparable = not any(source.predictions)
    if is_filled.any() and is_comparable:
        # The gauge's years may be unusually wet or dry, and the model shows by how much.
        with quietly():
            extension = _moments(runoff) / _moments(runoff[is_filled])
        moments["filled"] = _moments(filled[is_filled]) * np.nan_to_num(extension, nan=1, posinf=1)
        if source.keys.carries_errors or (recorded.is_gauged and source.site.chosen_model):
            moments["filled"][0] = filled.mean()
        if is_filled.sum() < min(LEAST_GAUGED_YEARS, len(filled)):
            moments["filled"][1] = np.nan  # a few years' deviation cannot be extended
    for name, values in moments.items():
        for moment, value in zip(MOMENTS, values, strict=True):
            results.write(f"{name}_inflow_{moment}", value)
    if _is_judged(source.keys):
        reference = np.full(len(results.read("recorded_year")), np.nan)
        if source.keys.carries_errors and runoff.sum() > 0:  # as the generated inflow is corrected
            runoff = runoff * filled.sum() / runoff.sum()
        is_enough = is_filled.sum() >= LEAST_GAUGED_YEARS
        if is_comparable:
            reference[: len(filled)] = np.where(is_filled, filled, np.nan) if is_enough else runoff
        results.write("reference_inflow", reference)


def _test_for_change(annual: Floats, days: Timeline, first_month: int, results: Results) -> None:
    """A river can change where its rain does not, as when forest regrows or groundwater falls."""
    starts = days.at(np.array([year.start for year in _whole_years(days, first_month)], int))
    years = year_of(starts, first_month)
    step = find_step(annual, years)
    results.write("flow_trend_p_value", find_trend(annual, years).p_value)
    results.write("flow_step_p_value", step.p_value)
    results.write("flow_step_year", step.year)
    results.write("flow_step", step.change)


def _moments(annual: Floats) -> Floats:
    statistics = inflow_statistics(annual[:, None])
    return np.array([statistics[moment][0] for moment in MOMENTS])


def member_checks(keys: DamKeys, annual: Floats, results: Results) -> dict[str, Floats]:
    """From the totals of whole years, (years, lanes). Results have the lanes first."""
    whole_run = inflow_statistics(annual)
    found = {f"inflow_{moment}": whole_run[moment] for moment in MOMENTS}
    if _is_judged(keys):
        known = np.trim_zeros(np.isfinite(results.read("reference_inflow")))
        baseline = annual[:, : annual.shape[1] // len(keys.all_scenarios)]
        judged = {name: np.full(baseline.shape[1], np.nan) for name in INFLOW_STATISTICS}
        if 0 < len(known) <= len(annual):  # minima and skew depend on length
            judged = inflow_statistics(baseline[: len(known)], known)
        judged |= {moment: whole_run[moment][: baseline.shape[1]] for moment in MOMENTS}
        found["inflow_statistics"] = np.transpose([*judged.values()])
    return found


def summarise_checks(keys: DamKeys, results: Results) -> None:
    """An outlook's few years are no sample of the climate, so they are not judged."""
    of_gauge = {moment: results.read(f"filled_inflow_{moment}") for moment in MOMENTS}
    for moment in MOMENTS:
        with quietly():
            error = np.nanmean(results.read(f"inflow_{moment}"), axis=-1) / of_gauge[moment] - 1
        is_judged = np.isfinite(error) & (not keys.follows_record)
        results.write(f"inflow_{moment}_error", np.where(is_judged, error, np.nan))
    if _is_judged(keys):
        reference = results.read("reference_inflow")
        observed = inflow_statistics(reference[:, None], np.isfinite(reference))
        if results.read("filled_years") >= LEAST_GAUGED_YEARS:
            observed |= of_gauge
        generated = dict(zip(INFLOW_STATISTICS, results.read("inflow_statistics").T, strict=True))
        INFLOW_VERDICTS.write(results, observed, generated)
