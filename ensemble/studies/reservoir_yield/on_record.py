"""The record's own answers, and where they fall among generated replicates of the same length."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, MemoryResults, Results, Variable, coordinate
from gilgai.ensemble.core.spread import quantiles
from gilgai.ensemble.network.inflow.days import part_of
from gilgai.ensemble.network.inflow.runs import Inflow, RecordedInflow
from gilgai.ensemble.studies.inflows import checks
from gilgai.ensemble.studies.inflows.error_models import fit_error_models
from gilgai.ensemble.studies.inflows.runs import run_sets
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.studies.reservoir_yield.analysis import Block, search_seconds
from gilgai.ensemble.studies.reservoir_yield.keys import YieldKeys
from gilgai.ensemble.studies.reservoir_yield.variables import AT_DEMAND, QUANTILES
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAYS_PER_YEAR
from gilgai.ensemble.timeseries.years import whole_years
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

_REPLICATES, _LEAST_REPLICATES = 200, 20
_TRIFLING_SECONDS, _MOST_SECONDS = 0.3, 5.0
_LEAST_YEARS = 10  # to halve a record, or to judge a longer study by its gauge
_SOURCES = {
    "from_gauge": "from the gauged flow, with its gaps filled",
    "from_recorded_rain": "from the recorded weather through the model, on the same days",
    "from_all_recorded_rain": "from all the recorded weather through the model",
}


def compared(study: YieldKeys) -> dict[str, int]:
    """The answers that are also found from the record, and how many questions each has."""
    capacities, demands = len(study.capacities_ml), len(study.demands_ml)
    counts = {
        "annual_yield": capacities * len(study.reliabilities),
        "required_storage": demands * len(study.reliabilities),
        f"annual_reliability{AT_DEMAND}": capacities * demands,
    }
    return {name: count for name, count in counts.items() if count and not study.follows_record}


def record_layout(study: YieldKeys, questions: Layout) -> Layout:
    """`questions` declares the answers of the members."""
    site, layout = study.site_dim, {}
    for name in compared(study):
        about = questions[name]
        axes, what = about.dims[3:], about.long_name
        for suffix, text in _SOURCES.items():
            layout[f"{name}_{suffix}"] = Variable((site, *axes), about.units, f"{what}, {text}")
        layout[f"{name}_by_half"] = Variable(
            (site, "half", *axes), about.units, f"{what}, from each half of the record"
        )
        layout[f"{name}_at_record_length"] = Variable(
            (site, "quantile", *axes), about.units, f"{what}, in replicates as long as the record"
        )
        layout[f"{name}_gauge_rank"] = Variable(
            (site, *axes), "1", "share of those replicates with less than the gauge"
        )
    if layout:
        layout["half"] = coordinate("half", ["first", "second"], "half of the record")
        layout["record_length"] = Variable((site,), "year", "length of those replicates", "int64")
        layout["second_half_start"] = Variable((site,), "1", "first day of the second half", "str")
    return layout


def write_record_answers(study: YieldKeys, source: InflowSource, results: Results) -> None:
    """The gauge's days are the record, or without a gauge the model's. What is not known is NaN."""
    if not compared(study):
        return
    recorded, every, gauged = source.recorded, source.compared_days, source.compared_gauged_days
    is_long_enough = gauged.count >= min(_LEAST_YEARS * 365, every.count / 2)
    has_gauge = recorded.is_gauged and (is_long_enough or not study.is_modelled)
    days, flow = (gauged, recorded.filled) if has_gauge else (every, recorded.simulated)

    def answers(daily: Floats, over: Timeline) -> dict[str, Floats]:
        if not over.count or np.isnan(daily).any():
            return {}
        keys = source.catchments[0], over, source.first_month, source.lake
        return _answers(study, source, RecordedInflow({"inflow": daily}, *keys), 1)

    years = round(days.count / DAYS_PER_YEAR)
    month = days.start.astype("datetime64[M]")
    anniversary = month + np.timedelta64(12 * (years // 2), "M")
    middle = int((anniversary.astype("datetime64[D]") - month.astype("datetime64[D]")).astype(int))
    halves = [part_of(days, 0, middle), part_of(days, middle, days.count)]
    modelled = {span: answers(recorded.simulated(span), span) for span in {days, every}}
    found = {
        "from_gauge": [answers(flow(days), days) if has_gauge else {}],
        "from_recorded_rain": [modelled[days]],
        "from_all_recorded_rain": [modelled[every]],
        "by_half": [answers(flow(h), h) if years >= _LEAST_YEARS else {} for h in halves],
    }
    replicates = _of_replicates(study, source, years, results)
    results.write("record_length", years)
    results.write("second_half_start", halves[1].label(0))
    for name, count in compared(study).items():
        unknown = np.full((1, count), np.nan)
        for suffix, parts in found.items():
            results.write(f"{name}_{suffix}", [part.get(name, unknown) for part in parts])
        each = replicates.get(name, unknown)
        results.write(f"{name}_at_record_length", quantiles(each, QUANTILES))
        results.write(f"{name}_gauge_rank", _rank(found["from_gauge"][0].get(name, unknown), each))


def _answers(
    study: YieldKeys, source: InflowSource, inflow: Inflow, lanes: int
) -> dict[str, Floats]:
    """Each as (lanes that did not fail, questions)."""
    block, found = Block(study, source, inflow, lanes, is_wide=lanes > 1), {}
    with np.errstate(all="ignore"):  # a failed lane's inflow may be anything
        block.first_pass(None, False)
        if study.asks_yield:
            found["annual_yield"] = block.yields()
        if study.asks_storage:
            found |= block.storages()
        if study.asks_behaviour:
            found |= block.at_demands()
    is_done = inflow.finish()["status"] == STATUS.done
    return {name: found[name][is_done] for name in compared(study) if is_done.any()}


def _rank(gauge: Floats, replicates: Floats) -> Floats:
    """Ties count half."""
    ranks = ((replicates < gauge).mean(axis=0) + (replicates <= gauge).mean(axis=0)) / 2
    return np.where(np.isnan(gauge[0]) | np.isnan(replicates[0]), np.nan, ranks)


def _of_replicates(
    study: YieldKeys, source: InflowSource, years: int, results: Results
) -> dict[str, Floats]:
    """Of generated inflow in the baseline climate, if that can be had at a modest cost."""
    if not (years and source.site.chosen_model):
        return {}
    keys = {"inflow": "generated", "years": years, "scenarios": {}, "stress_test": None}
    if not study.is_generated:
        keys |= {"warm_up_days": None, "water_year_start": source.first_month}
    twin = InflowSource(study.model_copy(update=keys), source.site)
    count = _affordable_replicates(study, source, twin.lead_in_years + years)
    if count < _LEAST_REPLICATES:
        return {}
    count, available_years = source.weather.available(count, years)
    if available_years < years:
        return {}
    sets = 1 if study.generator_sets == 1 else None
    twin_keys = study.model_copy(update=keys | {"replicates": count, "generator_sets": sets})
    twin = InflowSource(twin_keys, source.site, recorded=source.recorded)
    if not study.is_generated:
        try:
            for site in source.sites:
                checks.check_catchment(InflowSource(twin_keys, replace(site, group=())))
        except SettingsError:  # the record may be too short to generate from
            return {}
        results = MemoryResults()
        twin.weather.fit(results)
        fit_error_models(twin, results)
    parts = []
    for replicates in np.array_split(np.arange(count), -(-count // twin.most_lanes)):
        inflow = run_sets(twin, twin.spread(count)[replicates], replicates, results)
        parts.append(_answers(twin_keys, twin, inflow, len(replicates)))
    return _joined([part for part in parts if part])


def _affordable_replicates(study: YieldKeys, source: InflowSource, years: int) -> int:
    """A costly model spends no longer on them than on the study's own members."""
    days = whole_years(years)
    inflow, search = source.lane_seconds(days), days.count * search_seconds(study)
    of_members = source.nest.members * source.lane_seconds(source.run_timeline)
    limits = _MOST_SECONDS / (inflow + search), max(of_members, _TRIFLING_SECONDS) / inflow
    return int(min(_REPLICATES, *limits))


def _joined(parts: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    return (
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}
    )
