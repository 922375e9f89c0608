"""The variables of a `yield` study, and its answer."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.answer import Answer, failures, figure
from gilgai.ensemble.layout import Layout, Results, Variable, coordinate, run_variables
from gilgai.kernels.memory import Floats

if TYPE_CHECKING:
    import xarray

BY_MEMBER = ("reservoir", "scenario", "member")
QUANTILES = (0.05, 0.5, 0.95)

_CURVES = ("storage_capacity", "reliability")
_AT_YIELD = {
    "annual_reliability": "share of years without failure",
    "time_reliability": "share of steps without failure",
    "volumetric_reliability": "share of demand supplied",
    "resilience": "runs of failure over failed steps",
    "vulnerability": "mean over runs of failure of the worst relative shortfall",
}
_RECORDED = {
    "observed": "observed flow, in the gauged years",
    "simulated": "runoff from recorded rain, in the gauged years",
    "long_term": "runoff from recorded rain, in all years",
}
# Generated inflow is flagged when its mean or spread is this far from the observed.
_TOLERATED = {"mean": 0.1, "standard_deviation": 0.2}


def yield_layout(
    capacities: Sequence[float], reliabilities: Sequence[float], replicates: int, sets: int
) -> Layout:
    replicate, parameter_set = np.divmod(np.arange(replicates * sets), sets)
    by_curve, site = (*BY_MEMBER, *_CURVES), BY_MEMBER[:1]
    layout = {
        "scenario": coordinate("scenario", ["baseline"], "scenario"),
        "storage_capacity": coordinate("storage_capacity", capacities, "storage capacity", "ML"),
        "reliability": coordinate("reliability", reliabilities, "required reliability"),
        "quantile": coordinate("quantile", QUANTILES, "quantile over members"),
        "replicate": coordinate("member", replicate, "replicate of the rain"),
        "parameter_set": coordinate("member", parameter_set, "set of model parameters"),
        "annual_yield": Variable(by_curve, "ML/year", "greatest demand met with the reliability"),
        "annual_yield_quantiles": Variable(
            (*BY_MEMBER[:2], "quantile", *_CURVES), "ML/year", "quantiles of annual yield"
        ),
        **{
            name: Variable(by_curve, "1", f"{text}, at the yield")
            for name, text in _AT_YIELD.items()
        },
        "reservoir_balance_error": Variable(
            by_curve, "ML", "inflow less release, spill and the gain in storage"
        ),
        **run_variables(BY_MEMBER),
    }
    layout["gauged_years"] = Variable(site, "1", "whole years with no gap in flow", "int64")
    layout["recorded_years"] = Variable(site, "1", "whole years of record", "int64")
    for moment in _TOLERATED:
        text = f"{moment.replace('_', ' ')} of annual"
        layout[f"inflow_{moment}"] = Variable(BY_MEMBER, "ML/year", f"{text} inflow")
        error = f"relative error of the {text} inflow"
        layout[f"inflow_{moment}_error"] = Variable(BY_MEMBER[:2], "1", error)
        for source, what in _RECORDED.items():
            layout[f"{source}_inflow_{moment}"] = Variable(site, "ML/year", f"{text} {what}")
    return layout


def inflow_moments(totals: Floats) -> dict[str, Floats]:
    """The mean and spread of annual totals, given as (years, members)."""
    by_member, unknown = np.ascontiguousarray(totals.T), np.full(totals.shape[1], np.nan)
    with np.errstate(all="ignore"):
        return {
            "inflow_mean": by_member.mean(axis=1) if len(totals) else unknown,
            "inflow_standard_deviation": by_member.std(axis=1, ddof=1)
            if len(totals) > 1
            else unknown,
        }


def yield_quantiles(annual_yield: Floats) -> Floats:
    """Quantiles over the members that finished, from (scenario, member, ...)."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return np.moveaxis(np.nanquantile(annual_yield, QUANTILES, axis=1), 0, 1)


def inflow_errors(results: Results) -> dict[str, Floats]:
    """How far the inflow's moments are from the observed, like for like.

    The gauged years may be wetter or drier than the rest, so the model is judged on those years
    alone, and the generator against the model's runoff in all years.
    """
    errors = {}
    for moment in _TOLERATED:
        ours = np.ma.masked_invalid(results.read(f"inflow_{moment}")).mean(axis=-1).filled(np.nan)
        observed, gauged, every = (results.read(f"{k}_inflow_{moment}") for k in _RECORDED)
        with np.errstate(all="ignore"):
            error = gauged / observed * ours / every - 1
        errors[f"inflow_{moment}_error"] = np.where(np.isfinite(error), error, np.nan)
    return errors


def gap_note(site: xarray.Dataset) -> str:
    gauged, recorded = int(site["gauged_years"]), int(site["recorded_years"])
    return "" if gauged == recorded else f", allowing for {gauged} of {recorded} years being gauged"


def _compared(site: xarray.Dataset, moment: str, error: float) -> tuple[str, list[float]]:
    """In words, and the separate errors if the record is not wholly gauged: they may cancel."""
    observed, gauged, every = (float(site[f"{k}_inflow_{moment}"]) for k in _RECORDED)
    if not gap_note(site) or not (observed and every):
        return f", against {figure(observed)} observed ({error:+.1%})", []
    parts = [float(site[f"inflow_{moment}"].mean()) / every - 1, gauged / observed - 1]
    years = f"{int(site['gauged_years'])} of {int(site['recorded_years'])} years"
    return (
        f", against {figure(every)} from recorded rain ({parts[0]:+.1%}). In the {years} that were "
        f"gauged, the model gives {figure(gauged)} against {figure(observed)} observed "
        f"({parts[1]:+.1%})"
    ), parts


def yield_answer(results: xarray.Dataset, measure: str, inflow: str) -> Answer:
    banded = results.sizes["member"] > 1
    notes: list[str] = []
    rows, cautions = [], failures(results["status"])
    for index, reservoir in enumerate(results["reservoir"].values):
        site = results.isel(reservoir=index, scenario=0)
        low, median, high = site["annual_yield_quantiles"].values
        for i, capacity in enumerate(site["storage_capacity"].values):
            for j, reliability in enumerate(site["reliability"].values):
                yields = [median[i, j], low[i, j], high[i, j]] if banded else [median[i, j]]
                curve = [str(reservoir), figure(capacity), f"{100 * reliability:.6g}%"]
                rows.append([*curve, *map(figure, yields)])
        for moment, tolerated in _TOLERATED.items():
            if not np.isnan(ours := float(site[f"inflow_{moment}"].mean())):
                error = float(site[f"inflow_{moment}_error"])
                text = f"{reservoir}: the {moment.replace('_', ' ')} of {inflow} annual inflow is "
                text += f"{figure(ours)} ML"
                worst = abs(error)
                if inflow != "observed" and not np.isnan(error):
                    comparison, parts = _compared(site, moment, error)
                    text, worst = text + comparison, max(map(abs, [error, *parts]))
                (cautions if worst > tolerated else notes).append(text)
        supplied = (site["annual_yield"] * site["volumetric_reliability"]).mean("member")
        if (supplied > site["inflow_mean"].mean()).any():
            cautions.append(
                f"{reservoir}: some yields exceed the mean inflow, and last only by draining a "
                "reservoir that starts full; use more years"
            )
    header = ["reservoir", "capacity, ML", "reliability"]
    header += ["median yield", "5%", "95%"] if banded else ["yield"]
    return Answer(f"yield in ML/year, by {measure} reliability", header, rows, notes, cautions)
