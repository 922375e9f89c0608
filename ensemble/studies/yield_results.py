"""The variables of a `yield` study, and its answer."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.answer import Answer, failures, figure
from gilgai.ensemble.layout import Layout, Variable, coordinate, run_variables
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
    sources = {
        "": (BY_MEMBER, "inflow"),
        "observed_": (site, "observed flow, over its complete years"),
        "simulated_": (site, "runoff from recorded rain, over the same years if there are any"),
    }
    for prefix, (dims, what) in sources.items():
        for moment in _TOLERATED:
            long_name = f"{moment.replace('_', ' ')} of annual {what}"
            layout[f"{prefix}inflow_{moment}"] = Variable(dims, "ML/year", long_name)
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
            ours, observed = (
                float(site[f"inflow_{moment}"].mean()),
                site[f"observed_inflow_{moment}"],
            )
            text = f"{reservoir}: the {moment.replace('_', ' ')} of {inflow} annual inflow is"
            text += f" {figure(ours)} ML"
            error = ours / float(observed) - 1 if inflow != "observed" and observed > 0 else np.nan
            if not np.isnan(error):
                text += f", against {figure(observed)} observed ({error:+.1%})"
            if not np.isnan(ours):
                (cautions if abs(error) > tolerated else notes).append(text)
    header = ["reservoir", "capacity, ML", "reliability"]
    header += ["median yield", "5%", "95%"] if banded else ["yield"]
    return Answer(f"yield in ML/year, by {measure} reliability", header, rows, notes, cautions)
