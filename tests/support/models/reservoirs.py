"""A lake with seasonal demand, in gilgai and in pywr."""

import numpy as np

from gilgai.ensemble.network.reservoir.operation import Dam
from gilgai.ensemble.network.reservoir.settings import Reservoir
from gilgai.ensemble.timeseries.years import whole_years, years_in

CAPACITY, DEMAND = 20_000.0, 14_000.0
PATTERN = [0.05, 0.05, 0.06, 0.08, 0.1, 0.13, 0.14, 0.13, 0.09, 0.07, 0.05, 0.05]
LAKE = {
    "storages_ml": [0, 2000, 9000, 25_000],
    "areas_km2": [0, 0.9, 2.1, 3.5],
    "demand_pattern": PATTERN,
}


def made_up_inputs(years, members, seed=0):
    random, shape = np.random.default_rng(seed), (whole_years(years).count, members)
    wetness = np.repeat(random.gamma(2, 0.5, (years + 1, members)), 365, axis=0)[: shape[0]]
    return {
        "inflow": random.gamma(0.3, 150, shape) * wetness,
        "lake_rain": random.gamma(0.2, 8, shape),
        "lake_evaporation": random.uniform(1, 7, shape),
    }


def inflow_years(table, catchment_km2=None, first_month=1, **series):
    """A dam, and daily series as it takes them. They start with a water year."""
    dam = Dam(Reservoir.parse(table), catchment_km2, first_month)
    days, width = series["inflow"].shape
    timeline = whole_years(1, first_month)
    years = years_in(type(timeline)(timeline.start, timeline.step, days), first_month)
    tiles = ({name: v[y.steps.start : y.steps.stop] for name, v in series.items()} for y in years)
    return dam, [dam.year_of(year, tile, width) for year, tile in zip(years, tiles, strict=True)]


def pywr_model(series):
    """The model of LAKE with a scenario for each member, and the recorder of its storage."""
    import pandas as pd
    from pywr import nodes, parameters, recorders
    from pywr.core import Model, Scenario

    days = pd.date_range("2001-01-01", periods=len(series["inflow"]))
    model = Model(start=days[0], end=days[-1])
    scenario = Scenario(model, "member", series["inflow"].shape[1])
    given = {
        name: parameters.ArrayIndexedScenarioParameter(model, scenario, values.copy())
        for name, values in series.items()
    }
    lake = nodes.Storage(model, "lake", max_volume=CAPACITY, initial_volume=CAPACITY, cost=-10)
    area = parameters.InterpolatedVolumeParameter(
        model, lake, LAKE["storages_ml"], LAKE["areas_km2"]
    )
    rain, evaporation = (
        parameters.AggregatedParameter(model, [area, given[name]], agg_func="product")
        for name in ("lake_rain", "lake_evaporation")
    )
    nodes.Catchment(model, "river", flow=given["inflow"]).connect(lake)
    nodes.Catchment(model, "rain", flow=rain).connect(lake)
    lake.connect(nodes.Output(model, "evaporation", max_flow=evaporation, cost=-1000))
    daily = DEMAND * np.array(PATTERN)[days.month - 1] / days.days_in_month.values
    wanted = parameters.ArrayIndexedParameter(model, daily)
    lake.connect(nodes.Output(model, "town", max_flow=wanted, cost=-100))
    lake.connect(nodes.Output(model, "spill"))
    return model, recorders.NumpyArrayStorageRecorder(model, lake)
