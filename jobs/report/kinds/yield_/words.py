"""The answer of a `yield` study in plain words."""

import numpy as np

from gilgai.ensemble.core.answer import as_text, percent
from gilgai.ensemble.studies.reservoir_yield.labels import axis_text
from gilgai.jobs.report.drawing.thinning import evenly_chosen
from gilgai.jobs.report.kinds._inflows import basis
from gilgai.jobs.report.panels.base import SiteResults, counted, rounded

_MOST_IN_WORDS = 3
_MEASURES = {"annual": "in {} of years", "time": "for {} of the time"}


def _searched(site: SiteResults, name: str, given: str) -> str:
    """At the highest reliability."""
    found = (
        site.results[f"{name}_quantiles"].load().sortby([given, "reliability"]).isel(reliability=-1)
    )
    how = _MEASURES.get(site.study.reliability_measure, "with {} of the demand met")
    how, clauses = how.format(axis_text("reliability", float(found["reliability"]))), []
    if found["reliability"] == 1:
        years = site.study.years if site.study.is_generated else None
        how = (
            f"with no failure in {counted(years, 'year')}"
            if years
            else "with no failure in the run"
        )
    for index in evenly_chosen(found.sizes[given], _MOST_IN_WORDS):
        low, median, high = found.isel({given: index, "scenario": 0}).values
        amount = as_text(found[given][index])
        if name == "annual_yield":
            clause = f"{rounded(median)} ML a year from a storage of {amount} ML"
        elif np.isfinite(median):
            clause = f"{amount} ML a year needs a storage of {rounded(median)} ML"
        else:
            clause = f"{amount} ML a year cannot be met"
        if site.results.sizes["member"] > 1 and np.isfinite(median):
            most = rounded(high) if np.isfinite(high) else "no storage being enough"
            clause += (
                f" ({'yields ' * (name == 'annual_yield')}range from {rounded(low)} to {most})"
            )
        clauses.append(clause)
    how += " and within the limits on restrictions" * bool(site.study.reservoir.restrictions)
    text = f"To be met {how}, {'; '.join(clauses)}."
    if name == "annual_yield":
        text = f"the reservoir can supply {'; or '.join(clauses)}, {how}."
    if site.results.sizes["member"] > 1:
        text = f"In half of the runs, {text[0].lower()}{text[1:]}"
    text = text[0].upper() + text[1:]
    baseline, *others = found.isel({given: -1}).sel(quantile=0.5).values
    what = (
        f"the yield of {amount} ML"
        if name == "annual_yield"
        else f"the storage for {amount} ML a year"
    )
    for scenario, median in zip([*site.study.scenarios][:_MOST_IN_WORDS], others, strict=False):
        if 0 < baseline < np.inf and np.isfinite(median):
            change = f"{abs(median / baseline - 1):.0%} {'more' if median > baseline else 'less'}"
            text += f" In scenario '{scenario}', {what} is {change}."
    return text


def _from_the_record(site: SiteResults) -> list[str]:
    """Of the greatest storage, at the highest reliability."""
    if "annual_yield_from_gauge" not in site.results or site.results["record_length"] == 0:
        return []
    question = {dim: site.results[dim].max().item() for dim in ("storage_capacity", "reliability")}
    results = site.results.sel(question)
    figures = {
        "the gauged flow": results["annual_yield_from_gauge"],
        "the recorded rain through the model": results["annual_yield_from_recorded_rain"],
        "generated weather, as a median": results["annual_yield_at_record_length"][1],
    }
    clauses = [f"{rounded(v)} from {source}" for source, v in figures.items() if np.isfinite(v)]
    if len(clauses) < 2:
        return []
    return [
        f"Over the record's {counted(int(results['record_length']), 'year')}, the yield of "
        f"{as_text(question['storage_capacity'])} ML, in ML a year, is {'; '.join(clauses)}."
    ]


def _operated(site: SiteResults) -> str:
    """Of the greatest storage and the greatest demand."""
    results = site.results.isel(scenario=0).sortby(["storage_capacity", "demand"])
    own = results.isel(storage_capacity=-1, demand=-1)
    text = (
        f"A storage of {as_text(own['storage_capacity'])} ML, drawn at "
        f"{as_text(own['demand'])} ML a year,"
    )
    if site.study.follows_record:
        chance, years = percent(float(own["shortfall_chance"][-1])), int(own["horizon"][-1])
        start = f"{site.study.reservoir.initial_storage:.0%} full"
        return (
            f"{text} has a {chance} chance of running short within "
            f"{counted(years, 'year')} from {start}."
        )
    text += f" runs short in {percent(1 - float(own['annual_reliability_mean']))} of years"
    if site.results.sizes["member"] > 1:
        text += " over all the runs"
    if site.study.reservoir.restrictions:
        text += f", and is restricted in {percent(float(own['restriction_frequency_mean'][0]))}"
    return f"{text}."


def summary(site: SiteResults) -> str:
    study, sentences = site.study, []
    if site.results[site.recipe.study.main_variable].isnull().all():
        return "No yield was found, because every member failed."
    sentences += [_searched(site, "annual_yield", "storage_capacity")] if study.asks_yield else []
    sentences += [_searched(site, "required_storage", "demand")] if study.asks_storage else []
    if sentences and site.results.sizes["member"] > 1:
        sentences[-1] += (
            " Each range is from 5% to 95% of the runs, so its safe end holds in 19 runs of 20."
        )
    sentences += _from_the_record(site)
    sentences += [_operated(site)] if study.asks_behaviour else []
    return "\n".join([*sentences, basis(site)])
