"""Monthly and annual series against pandas."""

import numpy as np
import pandas as pd
import pytest
from support.models.daily import weather

from gilgai.ensemble import simulate

REDUCED = ["monthly_runoff", "annual_runoff", "annual_maximum_runoff"]
REDUCED += ["annual_maximum_deep_loss", "annual_maximum_storage"]


@pytest.mark.parametrize("tile", [1, 31, 365, 2048])
@pytest.mark.parametrize(
    ("start", "days"), [("2001-01-01", 730), ("1967-12-31T09", 800), ("2000-02-29", 1)]
)
def test_reductions_across_tile_edges(start, days, tile, monkeypatch):
    monkeypatch.setattr("gilgai.ensemble.running.simulation._LONGEST_TILE", tile)
    forcing = pd.DataFrame(weather("wet", days), pd.date_range(start, periods=days))
    values = {"exchange_coefficient": np.linspace(-3, 3, 18)}  # gains make deep loss negative
    run = simulate("gr4j", forcing, values, keep=["runoff", "deep_loss", "storage", *REDUCED])

    for name, rule in [("monthly_runoff", "MS"), ("annual_runoff", "YS")]:
        totals = run.runoff.to_pandas().T.resample(rule).sum()
        np.testing.assert_allclose(run[name], totals.T, rtol=1e-13)
    for name in ("runoff", "deep_loss", "storage"):
        maxima = run[name].to_pandas().T.resample("YS").max()
        np.testing.assert_array_equal(run[f"annual_maximum_{name}"], maxima.T)
    np.testing.assert_array_equal(run.month, forcing.resample("MS").sum().index)
    np.testing.assert_array_equal(run.year, forcing.index.year.unique())


def test_part_periods_show_their_coverage():
    forcing = pd.DataFrame({"rain": 1.0}, pd.date_range("1999-12-22", "2000-02-10"))
    run = simulate("api", forcing, keep=["monthly_runoff", "annual_runoff"])
    np.testing.assert_allclose(run.month_coverage, [10 / 31, 1, 10 / 29])
    np.testing.assert_allclose(run.year_coverage, [10 / 365, 41 / 366])


@pytest.mark.parametrize("first", [2259, 9997])
def test_years_beyond_the_usual_date_limits(first):
    time = np.arange(np.datetime64(f"{first}-01-01"), np.datetime64(f"{first + 6}-01-01"))
    forcing = {"time": time, "rain": np.ones(len(time))}
    run = simulate("api", forcing, {"capacity": 0}, keep=["runoff", "annual_runoff"])
    years = range(first, first + 6)
    assert run.year.values.tolist() == list(years)
    assert run.annual_runoff.values[0].tolist() == [365 + (year % 4 == 0) for year in years]
    np.testing.assert_array_equal(run.time, time)


def test_a_name_given_twice_is_kept_once():
    forcing, names = weather("wet", 100), ["runoff", "monthly_runoff"]
    assert simulate("api", forcing, keep=names * 2).identical(simulate("api", forcing, keep=names))


def test_a_store_has_no_total():
    with pytest.raises(ValueError, match="keep: unknown series 'annual_storage'"):
        simulate("api", {"rain": [1]}, keep="annual_storage")
