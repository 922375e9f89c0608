"""Outlooks from past dates, fitted only on what came before, beside what the gauge then showed."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import REPLICATES, calibration_store, run_study
from benchmarks.hindcasts.scores import heading, line, show_refusals
from gilgai.ensemble.studies.reservoir_yield.outlook.scores import BAND, Verdict, log_error

DAYS = 90
_LEAST_STARTS, _LEAST_STARTS_EACH = 240, 12  # in all, and on each river
_STARTS_PER_CALIBRATION = 5
_LEAST_YEARS_BEFORE = 12
_SEASONS = ("driest quarter", "second", "third", "wettest quarter")

Trial = dict[str, Any]


def _first_start(flow: pd.Series) -> pd.Timestamp:
    """It has half of the gauged days before it, and enough rain for a generator."""
    gauged = flow.dropna().index
    return max(gauged[len(gauged) // 2], flow.index[0] + pd.DateOffset(years=_LEAST_YEARS_BEFORE))


def _starts(flow: pd.Series, count: int) -> list[pd.Timestamp]:
    """Spread over the years and over the seasons, among the days that have 90 gauged from them."""
    is_gauged = flow[::-1].rolling(DAYS).count()[::-1] == DAYS
    days = flow.index[is_gauged & (flow.index >= _first_start(flow))]
    if len(days) < count:
        raise ValueError("too little of its record's later half is gauged")
    starts = []
    for number, part in enumerate(np.array_split(np.arange(len(days)), count)):
        apart = (days[part].dayofyear / 365.25 - number * 0.382) % 1  # by the golden angle
        starts.append(days[part[np.argmin(np.minimum(apart, 1 - apart))]])
    return starts


def _outlook(river: River, flow: pd.Series, fitted_before: pd.Timestamp) -> dict[str, Any]:
    """The keys of a study whose runoff model is fitted on the record before a day."""
    period = str(flow.index[0].date()), str((fitted_before - pd.Timedelta(days=1)).date())
    annual = 365 * float(flow.mean()) * river.area_km2
    return {
        "kind": "yield",
        "parameters_from": {"store": calibration_store(river, period), "study": "fit"},
        "replicates": REPLICATES,
        "capacities_ml": annual,
        "demands_ml": annual / 2,
        "reservoir": {"initial_storage": 0.5},
    }


def _each_as_a_job(river: River, count: int) -> Iterator[Trial]:
    flow = river.record()["flow"].to_series()
    totals, starts = flow[::-1].rolling(DAYS).apply(np.sum, raw=True)[::-1], _starts(flow, count)
    for number, start in enumerate(starts):
        study = _outlook(river, flow, starts[number - number % _STARTS_PER_CALIBRATION])
        study |= {"start": str(start.date()), "months": 4, "keep": ["inflow"]}
        inflow = run_study(river, study, "inflow")["inflow"].transpose("member", "time").values
        inflow = inflow[~np.isnan(inflow).any(axis=1)] / river.area_km2
        members, observed = inflow[:, :DAYS].sum(axis=1), totals[start]
        earlier = totals.reindex([start - pd.DateOffset(years=n) for n in range(1, 200)]).dropna()
        verdict, (low, high) = (
            Verdict.of(members, observed, earlier.values),
            np.quantile(members, BAND),
        )
        yield {
            **vars(verdict),
            "below": observed < low,
            "above": observed > high,
            "first_day": log_error(inflow[:, 0], flow[start]),
            "is_dry": flow[start] == 0,
            "is_said_dry": np.median(inflow[:, 0]) == 0,
        }


def _by_the_key(river: River) -> Iterator[Trial]:
    """Four starts a year, from one study that is fitted before the first of them."""
    flow = river.record()["flow"].to_series()
    first = _first_start(flow)
    study = _outlook(river, flow, first) | {"start": str(first.date()), "months": 3}
    study["hindcast"] = [str(first.date()), str(flow.index[-1].date())]
    names = ("held", "crps", "climatology_crps", "observed", "inflow_quantiles")
    results = run_study(river, study, *(f"hindcast_{name}" for name in names)).sel(months_ahead=3)
    results = results.rename({f"hindcast_{name}": name for name in names})
    low, _, high = results["inflow_quantiles"].values
    table = results[list(names[:-1])].to_dataframe()[list(names[:-1])]
    table = table.assign(below=table["observed"] < low, above=table["observed"] > high).dropna()
    wetness = table.groupby(table.index.month)["observed"].transform("mean").rank(method="dense")
    yield from table.assign(season=[_SEASONS[int(n) - 1] for n in wetness]).to_dict("records")


def _gather(trials_of: Callable[[River], Iterator[Trial]], rivers: list[River]) -> pd.DataFrame:
    """It shows each river as that is done."""
    tables = []
    for river in rivers:
        try:
            trials = pd.DataFrame(trials_of(river)).assign(river=river.name, group=river.group)
        except (ValueError, RuntimeError) as error:
            show_refusals({river.name: str(error)})
            continue
        if "held" in trials and len(trials := trials.dropna(subset="held")):
            _show(river.name, trials)
            tables.append(trials)
    return pd.concat(tables) if tables else pd.DataFrame()


def _skills(trials: pd.DataFrame) -> pd.Series:
    """By river, since a pooled score would be that of the wettest."""
    totals = trials.groupby("river")[["crps", "climatology_crps"]].sum()
    return (1 - totals["crps"] / totals["climatology_crps"])[totals["climatology_crps"] > 0]


def _inside(trials: pd.DataFrame) -> float:
    return 1 - trials["below"].mean() - trials["above"].mean()


def _show(label: str, trials: pd.DataFrame) -> None:
    below, above, skills = trials["below"].mean(), trials["above"].mean(), _skills(trials)
    text = f"{len(trials):4} starts; holds {_inside(trials):.0%} ({below:.0%} below, {above:.0%} "
    text += f"above); ties shared {trials['held'].mean():.0%}; skill {skills.mean():+.0%}"
    if "first_day" in trials:
        text += f"; first day {trials['first_day'].median():.2f}"
    line(label, text if len(skills) < 2 else f"{text}; median skill {skills.median():+.0%}")


def _show_by(column: str, trials: pd.DataFrame) -> None:
    for label, chosen in trials.groupby(column, sort=False):
        _show(str(label), chosen)


def _show_targets(trials: pd.DataFrame) -> None:
    line("past starts", str(len(trials)), "at least 200", len(trials) >= 200)
    for label, share in (("", _inside(trials)), (", ties shared", trials["held"].mean())):
        line(f"held by the 90% band{label}", f"{share:.0%}", "80-96%", 0.8 <= share <= 0.96)
    error = trials["first_day"].median()
    line("first day's median log error", f"{error:.2f}", "under 0.2", error < 0.2)
    if len(dry := trials[trials["is_dry"]]):
        line("dry first days that were foreseen", f"{dry['is_said_dry'].sum()} of {len(dry)}")
    skills = _skills(trials)
    figure = f"{skills.mean():+.0%}; above 0 on {(skills > 0).sum()} of {len(skills)} rivers"
    line("rivers' mean CRPS skill", figure, "above 0", skills.mean() > 0)


def as_jobs(rivers: list[River]) -> None:
    heading(f"Outlooks of the next {DAYS} days' inflow, each a job that is fitted on the past")
    count = max(math.ceil(_LEAST_STARTS / len(rivers)), _LEAST_STARTS_EACH)
    if len(trials := _gather(lambda river: _each_as_a_job(river, count), rivers)):
        _show_by("group", trials)
        _show_targets(trials)


def by_season(rivers: list[River]) -> None:
    heading("Outlooks of three months by the `hindcast` key, all fitted on the earlier half")
    if len(trials := _gather(_by_the_key, rivers)):
        _show_by("season", trials.sort_values("season", key=lambda s: s.map(_SEASONS.index)))
        _show_by("group", trials)
        _show("all", trials)
