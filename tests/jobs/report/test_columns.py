import numpy as np
import pytest
import xarray as xr
from support.paths import ROOT
from support.reports import first_site

from gilgai import jobs
from gilgai.jobs.report import write_report
from gilgai.jobs.report.kinds.calibrate import compare_calibrations, fit
from gilgai.jobs.report.panels import balance
from gilgai.jobs.report.panels.ground.profiles import profiles, telling_times
from gilgai.jobs.report.panels.parameters import failed_members
from gilgai.jobs.report.panels.series import close_up_steps, kept_series
from gilgai.jobs.report.thinning import averaging_note
from gilgai.kernels.contract import STATUS
from gilgai.storage.store.store import Store

LEAF = {
    "file": str(ROOT / "examples" / "leaf-6-hourly.csv"),
    "area_km2": 1949,
    "columns": {"rain": ["rain_00", "rain_06", "rain_12", "rain_18"]},
}
MONTH = ["1957-01-01", "1957-01-31"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    layer = {"thickness": 1, "texture": {"values": ["sandy_loam", "loam", "silt_loam"]}}
    soils = {
        "kind": "sweep",
        "members": 8,
        "period": MONTH,
        "model": {"name": "column", "layers": [layer], "nodes": 11},
        "keep": ["runoff", "monthly_evaporation", "annual_deep_loss", "storage", "head"],
    }
    search = {"kind": "calibrate", "period": [1956, 1956], "members": 16, "max_generations": 1}
    studies = {
        "soils": soils,
        "fine": {**search, "model": {"name": "stanford"}, "validation_period": [1957, 1957]},
        "daily": {**search, "model": {"name": "gr4j"}},
    }
    path = tmp_path_factory.mktemp("columns") / "out.zarr"
    jobs.run({"catchments": {"leaf": LEAF}, "studies": studies}, path)
    return Store(path)


def test_the_page_has_profiles_the_balance_and_the_comparison(store):
    page = write_report(store.path).read_text(encoding="utf-8")
    for words in ("over depth and time", "spread of pressure head", "water balance", "compared"):
        assert words in page


def test_the_rain_is_that_of_the_run(store):
    site = first_site(store, "soils")
    rain = site.record["rain"].sel(time=slice(*MONTH)).values
    assert site.rain_in_run() == pytest.approx(rain.sum())
    assert site.rain_like(site.results["time"].values).values == pytest.approx(rain, abs=1e-9)


def test_the_balance_closes_on_the_stored_water(store):
    site = first_site(store, "soils")
    terms = balance.balance_terms(site.rain_in_run(), *balance._totals(site))
    storage = site.results["storage"].values
    assert list(terms) == ["evaporation", "runoff", "deep loss", "gain in storage"]
    # The first step's gain is not in the kept series.
    assert terms["gain in storage"] == pytest.approx(storage[:, -1] - storage[:, 0], abs=1)


def test_textures_are_named_on_their_axis(store):
    axes = next(balance.spread(first_site(store, "soils"))).figure.axes[1]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [
        "sandy loam",
        "loam",
        "silt loam",
    ]


def test_failed_members_are_listed_and_not_drawn(store):
    site = first_site(store, "soils")
    site.results.load()
    site.results["status"][:] = STATUS.not_converged
    site.results["failure_time"][:] = 12.5
    [table] = failed_members(site)
    assert table.rows[0][:3] == ["0", "not converged", "12.50"]
    assert "loam" in table.rows[0][3]
    assert not [*profiles(site), *balance.water_balance(site), *balance.spread(site)]


def test_runoff_meets_daily_flow_by_days(store):
    site = first_site(store, "soils")
    runoff, storage = (
        plot.figure.axes[0] for plot in kept_series(site) if "ly " not in plot.caption
    )
    flow = site.record["flow"].sel(time=slice(*MONTH)).values.reshape(-1, 4).sum(axis=1)
    assert runoff.lines[0].get_ydata() == pytest.approx(flow)
    assert (runoff.get_ylabel(), storage.get_ylabel()) == ("runoff, mm per day", "storage, mm")
    close_up = list(fit(first_site(store, "fine")))[1].figure.axes[0]
    assert close_up.get_ylabel() == "flow, mm per day"


def test_calibrations_are_compared_only_if_there_are_several(store):
    fine, daily = first_site(store, "fine"), first_site(store, "daily")
    table = compare_calibrations([fine, daily])
    assert [row[3] for row in table.rows] == ["stanford", "gr4j", "stanford"]
    assert table.rows[2][5] == f"{fine.results['validation_kge'].values[0]:.3f}"
    assert "differ in their periods" in table.caption
    assert compare_calibrations([fine]) is None


def test_telling_times():
    profile = xr.DataArray([[2.0, 1, 4, 5, 3]] * 2, {"depth": [0, 1]}, ("depth", "time"))
    expected = ["first", "driest", "sharpest wetting", "wettest", "last"]
    assert telling_times(profile) == dict(enumerate(expected))


def test_hourly_series_are_cut_into_round_spans():
    hours = np.arange("2001", "2002", dtype="datetime64[h]")
    assert close_up_steps(hours) == 30 * 24
    assert averaging_note(hours) == " Each point is the mean of one day."
