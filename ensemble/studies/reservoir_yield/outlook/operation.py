"""Each member's storage and restrictions by date, and the greatest draws that it can bear."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gilgai.ensemble.network.inflow.catchments import total_area
from gilgai.ensemble.network.reservoir.operation import Dam, InflowYear, Trials
from gilgai.ensemble.network.reservoir.search import ReservoirSearch
from gilgai.ensemble.network.reservoir.settings import Reservoir, Restriction
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.studies.reservoir_yield.keys import YieldKeys
from gilgai.kernels.memory import Floats, Integers
from gilgai.kernels.reservoir.balance import STEP
from gilgai.kernels.reservoir.operation import TALLY, Series


def by_date(trials: Trials, years: Iterable[InflowYear], ends: Integers) -> dict[str, Floats]:
    """Run new trials up to each of the `ends`. Results are (lanes, trials, ...)."""
    storage = np.empty((*trials.demand.shape, len(ends)))
    steps = len(trials.dam.settings.restrictions)
    first_restricted = np.full((*trials.demand.shape, steps), np.inf)
    for part, dates in _parts(years, ends):
        trials.add(part, is_search=True)
        for date in dates:
            storage[..., date] = trials.counts[TALLY.storage]
            if steps:
                has_begun = trials.restrictions()["restriction_time"] > 0
                first_restricted[has_begun & np.isinf(first_restricted)] = date + 1
    found = {"outlook_storage": storage}
    if steps:
        found["first_restricted_month"] = first_restricted
    return found


def _parts(years: Iterable[InflowYear], ends: Integers) -> Iterator[tuple[InflowYear, Integers]]:
    """The years, cut at the `ends`. Each part comes with the places of those that close it."""
    for year in years:
        series = year.series
        edges = np.round(series.elapsed + np.r_[0, series.schedule[:, STEP.days].cumsum()])
        stops = np.union1d(np.flatnonzero(np.isin(edges, ends)), [0, len(edges) - 1])
        for first, stop in itertools.pairwise(stops):
            inflow, rain, evaporation, schedule = (array[first:stop] for array in series[:4])
            part = Series(inflow, rain, evaporation, schedule, float(edges[first]), series.growth)
            yield replace(year, series=part), np.flatnonzero(ends == edges[stop])


def draw_rules(reservoir: Reservoir) -> dict[str, Reservoir]:
    """By the name of each kind of draw, a reservoir that must neither fail nor use its reserve.

    The limits on restrictions are shares of a long run, so an outlook has no use for them.
    """
    steps = tuple(Restriction(below=s.below, supply=s.supply) for s in reservoir.restrictions)
    rules = {"draw": reservoir.model_copy(update={"restrictions": steps})}
    if steps:
        reserve = max(reservoir.minimum_reserve, steps[0].below)
        changes = {"restrictions": (), "minimum_reserve": reserve}
        rules["unrestricted_draw"] = reservoir.model_copy(update=changes)
    return rules


def greatest_draws(
    keys: YieldKeys, source: InflowSource, search: ReservoirSearch, total_water: Floats
) -> dict[str, Floats]:
    """In ML a year, as (lanes, capacities)."""
    capacity, found = np.array(keys.capacities_ml), {}
    for name, reservoir in draw_rules(keys.reservoir).items():
        dam = Dam(reservoir, total_area(source.catchments), source.first_month, source.step)
        without_failure = replace(search, dam=dam, measure="time")
        draws = without_failure.yields(total_water, capacity, np.ones(len(capacity)))
        found[f"greatest_{name}"] = draws
    return found
