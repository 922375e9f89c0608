"""The variables in which a `yield` study answers its questions."""

from dataclasses import replace

import numpy as np

from gilgai.ensemble.core.layout import Layout, Variable, coordinate
from gilgai.ensemble.core.spread import SOURCES
from gilgai.ensemble.studies.reservoir_yield.keys import YieldKeys

QUANTILES = (0.05, 0.5, 0.95)
AT_DEMAND = "_at_demand"
LONGEST_HORIZON = 100  # years

_INDICES = {
    "annual_reliability": ("1", "share of years without failure"),
    "time_reliability": ("1", "share of steps without failure"),
    "volumetric_reliability": ("1", "share of the unrestricted demand supplied"),
    "resilience": ("1", "runs of failure over failed steps"),
    "vulnerability": ("1", "mean over runs of failure of the worst relative shortfall"),
}
_DROUGHT = {
    "lowest_storage": ("ML", "lowest storage"),
    "lowest_storage_time": ("day", "time into the run at which storage was first at its lowest"),
    "longest_drawdown": ("day", "longest time from full to full"),
    "longest_failure": ("day", "longest run of failure"),
    "worst_year_supply": ("1", "least share of a year's demand supplied"),
}
BALANCE = {
    "mean_inflow": ("ML/year", "inflow after abstraction, from the land"),
    "mean_lake_rain": ("ML/year", "rain on the lake"),
    "mean_lake_evaporation": ("ML/year", "evaporation from the lake"),
    "mean_seepage": ("ML/year", "seepage"),
    "mean_environmental_release": ("ML/year", "environmental release"),
    "mean_release": ("ML/year", "supply"),
    "mean_spill": ("ML/year", "spill"),
}
_RESTRICTIONS = {
    "restriction_frequency": ("1", "share of years with this restriction or a harsher one"),
    "restriction_time": ("1", "share of the time under this restriction or a harsher one"),
    "longest_restriction": ("day", "longest spell under this restriction or a harsher one"),
}
AVERAGED = (*_INDICES, "restriction_frequency")


def behaviour(study: YieldKeys) -> dict[str, tuple[str, str]]:
    """What is stored of a reservoir's behaviour, with its units and its meaning."""
    return {
        **_INDICES,
        **_DROUGHT,
        **(BALANCE if study.reservoir.has_rules else {}),
        **(_RESTRICTIONS if study.reservoir.restrictions else {}),
        "reservoir_balance_error": ("ML", "gains less losses, releases and the gain in storage"),
    }


def _behaviour_layout(study: YieldKeys, dims: tuple[str, ...], suffix: str, when: str) -> Layout:
    return {
        name + suffix: Variable(
            (*dims, *["restriction"] * (name in _RESTRICTIONS)), units, f"{text}, {when}"
        )
        for name, (units, text) in behaviour(study).items()
    }


def _with_summaries(name: str, variable: Variable) -> Layout:
    site, axes, text = variable.dims[:2], variable.dims[3:], name.replace("_", " ")
    by_quantile = replace(variable, dims=(*site, "quantile", *axes))
    return {
        name: variable,
        f"{name}_quantiles": replace(by_quantile, long_name=f"quantiles of {text}"),
        f"{name}_quantiles_error": replace(
            by_quantile, long_name="their Monte Carlo standard error"
        ),
        f"{name}_spread": Variable(
            (*site, "source", *axes), variable.units, f"standard deviation of {text} from a source"
        ),
    }


def _with_error(name: str, variable: Variable) -> Layout:
    error = replace(variable, long_name=f"Monte Carlo standard error of {name}")
    return {name: variable, f"{name}_error": error}


def question_layout(study: YieldKeys, years: int = 1) -> Layout:
    """The members' answers and their summaries. `years` sets only the horizons."""
    each, own = study.by_member, study.reservoir
    axes = {
        "storage_capacity": (study.capacities_ml, "storage capacity", "ML"),
        "demand": (study.demands_ml, "demand in the first year", "ML/year"),
        "reliability": (study.reliabilities, "required reliability", "1"),
        "restriction": ([r.below for r in own.restrictions], "fullness below which it holds", "1"),
        "quantile": (QUANTILES, "quantile over members", "1"),
        "source": (SOURCES, "source of spread", "1"),
    }
    layout = {dim: coordinate(dim, *about) for dim, about in axes.items() if about[0]}
    sequent = "active storage for no failure, by sequent peak with no losses"
    if study.asks_yield:
        dims = (*each, "storage_capacity", "reliability")
        met = Variable(dims, "ML/year", "greatest demand met with the reliability")
        layout |= _with_summaries("annual_yield", met) | _behaviour_layout(
            study, dims, "", "at the yield"
        )
        layout["sequent_peak_at_yield"] = Variable(dims, "ML", f"{sequent}, at the yield")
        layout["gould_dincer_yield"] = Variable(
            dims, "ML/year", "yield by Gould-Dincer, with no losses"
        )
    if study.demands_ml:
        layout["sequent_peak_storage"] = Variable((*each, "demand"), "ML", sequent)
    if study.asks_storage:
        dims = (*each, "demand", "reliability")
        needed = Variable(dims, "ML", "least capacity that meets the demand; infinite if none does")
        layout |= _with_summaries("required_storage", needed)
        layout["gould_dincer_storage"] = Variable(
            dims, "ML", "active storage by Gould-Dincer, with no losses"
        )
    if study.asks_behaviour:
        dims = (*each, "storage_capacity", "demand")
        layout |= _behaviour_layout(study, dims, AT_DEMAND, "at the demand")
        layout["first_failure_time"] = Variable(
            dims, "day", "time to the first failure; infinite if none"
        )
        for name in (name for name in AVERAGED if name in behaviour(study)):
            about = layout[name + AT_DEMAND]
            mean = Variable((*each[:2], *about.dims[3:]), "1", f"members' mean {about.long_name}")
            layout |= _with_error(f"{name}_mean", mean)
        horizons = np.arange(1, min(years, LONGEST_HORIZON) + 1)
        layout["horizon"] = coordinate("horizon", horizons, "time from the start", "year")
        chance = Variable((*each[:2], *dims[3:], "horizon"), "1", "chance of a failure by then")
        layout |= _with_error("shortfall_chance", chance)
    return layout
