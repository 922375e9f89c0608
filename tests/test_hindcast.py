"""The hindcast's own measures, which must be right before they can judge gilgai."""

import importlib

import numpy as np
import pandas as pd
import pytest
from support.jobs import EXAMPLES
from support.paths import ROOT

from gilgai import jobs


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.delenv("RIVERS", raising=False)
    return lambda name: importlib.import_module(f"benchmarks.hindcasts.{name}")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The Leaf River with no area, and a file of rain alone."""
    leaf = pd.read_csv(EXAMPLES / "leaf.csv", index_col="Date")
    leaf.set_axis(["evap[mm/d]", "rain[mm/d]", "runoff[mm/d]"], axis=1).to_csv(tmp_path / "a.csv")
    leaf[["P"]].to_csv(tmp_path / "b.csv")
    monkeypatch.setenv("RECORDS", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("depth", [np.inf, 5000])
def test_its_reservoir_and_gilgais_give_one_yield_from_one_flow(benchmark, folder, depth):
    [river], left_out = benchmark("rivers").find_rivers()
    assert left_out == {"b.csv": "it has no pet or flow"}
    rain, pet, flow = (river.record()[name].values for name in ("rain", "pet", "flow"))
    capacities = np.array([130.0, 520, 1560])
    study = benchmark("yields").yield_study(capacities, river.area_km2, 31, depth)
    del study["years"]
    results = jobs.run(river.job(dam=study | {"inflow": "observed"}))
    expected = [benchmark("tank").firm_yield(flow, size, rain - pet, depth) for size in capacities]
    found = results["dam"]["annual_yield"].values.ravel() / river.area_km2
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_the_gauges_flood_is_from_well_gauged_water_years(benchmark):
    """Of 26 ranked maxima, the third has a chance of 2.6 in 26.2."""
    flow = pd.Series(1.0, pd.date_range("1980-07-01", "2007-06-30"))
    flow[flow.index.month == 7] = 0
    for year in range(1981, 2008):
        flow[f"{year - 1}-12-31" : f"{year}-01-01"] = year - 1980
    flow["2007-02":"2007-03"] = np.nan
    floods = benchmark("floods")
    maxima = floods.annual_maxima(flow, 1)
    assert floods.ranked_flood(maxima) == pytest.approx(24 - 0.02)
    gev = pytest.importorskip("lmoments3.distr").gev
    assert floods.fitted_flood(maxima) == pytest.approx(gev(**gev.lmom_fit(maxima)).isf(0.1), 1e-3)
