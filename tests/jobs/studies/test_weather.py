"""Weather steps in jobs: every study, the report and a real snowy river."""

import re

import numpy as np
import pytest
from support.jobs import assert_same_results, write_job, write_record
from support.models.daily import worst
from support.models.weather import BANDS, FULL, PLACE, SIMPLE, run, station

from gilgai import jobs
from gilgai.jobs.report.panels import rounded

WEATHER = station(4018)[["rain", "tmin", "tmax"]]
TRUTH = {"melt_factor": 4.5, "melt_temperature": 0.8, "snow_temperature": -0.5}
NO_SNOW = {"name": "gr4j", "weather": {"snow": "none"}}
MODEL = {"name": "gr4j", "weather": SIMPLE}
DAM = {"kind": "yield", "capacities_ml": [2000], "reliabilities": [0.9]}


@pytest.fixture(scope="module")
def creek(tmp_path_factory):
    flow = run(SIMPLE | TRUTH, WEATHER, ["runoff"])["runoff"].values
    path = tmp_path_factory.mktemp("creek") / "creek.csv"
    return write_record(path, flow=flow, **WEATHER) | PLACE


def job(catchment, model=MODEL, **studies):
    return {"seed": 1, "catchments": {"creek": catchment}, "model": model, "studies": studies}


def test_calibration_recovers_snow_and_hands_it_on(creek, tmp_path):
    studies = {
        "fit": {"kind": "calibrate", "objective": "nse", "period": [2001, 2004]},
        "again": {"kind": "simulate", "parameters_from": "fit", "keep": ["snow"]},
        "slower": {"kind": "simulate", "parameters_from": "fit", "keep": ["snow"]}
        | {"model": {"weather": {"melt_factor": 2}}},
        "dam": DAM | {"parameters_from": "fit", "inflow": "simulated", "keep": ["snow"]},
    }
    results = jobs.run(job(creek, **studies), tmp_path)
    for name, value in TRUTH.items():
        assert results["fit"][f"weather.{name}"][0, 0] == pytest.approx(value, abs=0.02)
    assert results["again"]["nse"].item() > 0.9999
    assert "weather.melt_factor" not in results["slower"]
    assert results["slower"]["weather.melt_temperature"].item() == pytest.approx(0.8, abs=0.02)
    assert results["slower"]["snow"].mean() > 1.1 * results["again"]["snow"].mean()
    assert np.array_equal(results["dam"]["snow"].squeeze(), results["again"]["snow"].squeeze())


def test_task_size_and_regenerating_inflow_change_nothing(creek, tmp_path, monkeypatch):
    def results(size):
        sweep = {
            "kind": "sweep",
            "members": 20,
            "keep": ["annual_snowmelt"],
            "period": [2001, 2002],
        }
        dam = DAM | {"replicates": 5, "years": 10, "keep": ["annual_maximum_snow"]}
        studies = {"sweep": sweep, "dam": dam | {"model": {"weather": TRUTH}}}
        sized = {name: study | {"members_per_task": size} for name, study in studies.items()}
        return jobs.run(job(creek, MODEL | {"zones": BANDS}, **sized), tmp_path / str(size))

    whole = results(32)
    for limit in ("MEMORY_BYTES", "SCRATCH_BYTES"):
        monkeypatch.setattr(f"gilgai.ensemble.network.reservoir.held.{limit}", 20_000)
    cut = results(3)
    assert_same_results(whole, cut, ["sweep"])
    assert np.array_equal(whole["dam"]["annual_maximum_snow"], cut["dam"]["annual_maximum_snow"])
    np.testing.assert_allclose(whole["dam"]["annual_yield"], cut["dam"]["annual_yield"], rtol=1e-12)
    assert len(np.unique(whole["sweep"]["weather.melt_factor"])) == 20


@pytest.mark.parametrize(("name", "weather"), [("gr4j", SIMPLE), ("stanford", FULL)])
def test_weather_that_never_varies_is_generated_as_it_is(tmp_path, name, weather):
    means = WEATHER.groupby(WEATHER.index.month).transform("mean")
    catchment = write_record(tmp_path / "record.csv", **means.assign(rain=WEATHER["rain"])) | PLACE
    dam = DAM | {"replicates": 2, "years": 1, "reliabilities": 1, "keep": ["potential_evaporation"]}
    dam["water_year_start"] = 1
    model = {"name": name, "weather": weather}
    results = jobs.run(job(catchment, model, dam=dam), tmp_path / "out")["dam"]
    expected = run(weather, means[means.index.year == 2001], "potential_evaporation")
    # Leap days alone vary its annual means.
    assert worst(results["potential_evaporation"], expected["potential_evaporation"]) < 0.01
    assert ("monthly means" in results.attrs["warnings"]) == (weather is FULL)


def test_snow_carries_into_a_later_study(creek, tmp_path):
    def part(*period, **keys):
        return {"kind": "simulate", "period": period, "keep": ["snow", "end_state"], **keys}

    studies = {
        "whole": part("2001-01-01", "2001-02-28"),
        "january": part("2001-01-01", "2001-01-31"),
        "february": part("2001-02-01", "2001-02-28", start_from="january"),
    }
    model = {"name": "column", "weather": SIMPLE}
    results = jobs.run(job(creek, model, **studies), tmp_path / "a")
    assert results["january"]["snow"][0, 0, -1] > 20
    assert worst(results["february"]["snow"], results["whole"]["snow"][..., 31:]) == 0
    studies["february"]["model"] = {"weather": {"snow": "none"}}
    studies["february"]["keep"] = ["runoff"]
    with pytest.raises(ValueError, match=r"february\.start_from: that study has other snow"):
        jobs.run(job(creek, model, **studies), tmp_path / "b")


def test_the_report_balances_corrected_rain(creek, tmp_path, gilgai):
    weather = SIMPLE | {"rain_gradient": 5e-4, "rain_multiplier": {"values": [1, 1.4]}}
    keep = ["annual_precipitation", "annual_runoff", "annual_evaporation", "snow"]
    model = {"name": "gr4j", "weather": weather, "zones": BANDS}
    study = {"kind": "simulate", "keep": keep, "period": [2001, 2002]}
    ungauged = creek | {"columns": {"flow": ""}, "units": {}}
    results = jobs.run(job(ungauged, model, run=study), tmp_path / "out")["run"]
    assert gilgai("report", tmp_path / "out")[0] == 0
    page = (tmp_path / "out.html").read_text()
    assert f"Of {rounded(results['annual_precipitation'].sum() / 2)} mm of rain" in page
    assert "Rain is as the weather steps correct it" in page


def test_a_place_counts_in_the_checksum(creek, tmp_path, gilgai):
    study = {"kind": "simulate", "period": [2001, 2001]}
    jobs.run(job(creek, run=study), tmp_path / "out")
    for moved in ({"latitude": 50}, {"elevation": "1 km"}):
        path = write_job(tmp_path, job(creek | moved, run=study))
        status, _, errors = gilgai("run", path, "--out", tmp_path / "out")
        assert status == 2
        assert "--overwrite" in errors


@pytest.mark.parametrize(
    ("changes", "model", "remedy"),
    [
        ({"latitude": None}, MODEL, "latitude = 45.1"),
        ({"latitude": "45 N"}, MODEL, "catchments.creek.latitude"),
        ({"columns": {"tmin": ""}}, MODEL, 'columns = { temperature = "HEADER" }'),
        ({}, NO_SNOW, 'weather = { evaporation = "oudin" }'),
    ],
)
def test_what_is_missing_is_refused_with_the_line_to_add(
    creek, tmp_path, gilgai, changes, model, remedy
):
    path = write_job(tmp_path, job(creek | changes, model, run={"kind": "simulate"}))
    status, _, errors = gilgai("check", path)
    assert status == 2
    assert remedy in errors


def test_the_command_lists_the_weather_parameters(gilgai):
    assert "gilgai models weather" in gilgai("models", "gr4j")[1]
    assert re.search(r"weather.melt_factor +mm/K/day +3 +0.5 to 10", gilgai("models", "weather")[1])


def test_snow_lifts_gr4j_on_the_piscataquis(outside, tmp_path):
    path = outside("data/catchments/01031500_05_model_output.txt")
    catchment = {"file": str(path), "units": {"flow": "mm"}, "columns": {"pet": "PET"}}
    periods = {"period": [1981, 1997], "validation_period": [1998, 2013], "warm_up_days": 365}
    fit = {"kind": "calibrate", "objective": "nse", **periods}
    snowy = fit | {"model": {"weather": {"snow": "degree_day"}}}
    results = jobs.run(job(catchment, NO_SNOW, bare=fit, snowy=snowy), tmp_path)
    bare, snowy = (results[name]["validation_nse"][0, 0].item() for name in ("bare", "snowy"))
    assert snowy > bare + 0.2
