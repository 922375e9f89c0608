"""A `floods` study beside the frequency analysis of its own gauge."""

import numpy as np
import pandas as pd
import pytest
from support.jobs import EXAMPLES, leaf_job, write_job

from gilgai import storage
from gilgai.jobs import report

FIT = {"kind": "calibrate", "warm_up_days": 365}
FLOODS = {"kind": "floods", "water_year_start": 10, "durations": [1, 3]}
PERIODS = [2, 10, 100]


def test_the_stored_fits_are_those_of_a_peer_on_the_gauged_maxima(tmp_path, gilgai):
    peer = pytest.importorskip("lmoments3.distr")
    study = FLOODS | {"inflow": "observed", "return_periods": PERIODS, "parameters_from": "fit"}
    job = write_job(tmp_path, leaf_job(fit=FIT, floods=study))
    status, printed, _ = gilgai("run", job, "--out", tmp_path / "out")
    found = storage.open_results(tmp_path / "out")["floods"].to_dataset().isel(catchment=0)
    record = pd.read_csv(EXAMPLES / "leaf.csv", index_col="Date", parse_dates=True)
    for days in (1, 3):
        flow = (record["Qo"] * 1949 / 86.4).rolling(days).mean()
        maxima = flow["1957-10":"1987-09"].resample("YS-OCT").max().to_numpy()
        chances, fits = 1 / np.array(PERIODS), found["gauged_frequency"].sel(duration=days)
        gev = peer.gev(**peer.gev.lmom_fit(maxima)).isf(chances)
        pearson = np.exp(peer.pe3(**peer.pe3.lmom_fit(np.log(maxima))).isf(chances))
        np.testing.assert_allclose(fits.sel(distribution="gev"), gev, rtol=1e-4)
        np.testing.assert_allclose(fits.sel(distribution="log_pearson_3"), pearson, rtol=1e-4)
    low, high = found["gauged_frequency_band"].transpose("band", ...).values
    assert ((low < found["gauged_frequency"]) & (found["gauged_frequency"] < high)).all()
    assert found["annual_exceedance_probability"].values.tolist() == [0.5, 0.1, 0.01]
    assert status == 0
    assert "100 1% - " in " ".join(printed.split())  # only a fit reaches beyond the record
    assert "simulated floods" not in printed
    assert "gauged_frequency_3_days" in report.figures(tmp_path / "out", "floods")


def test_the_answer_and_report_say_whether_the_curves_part(tmp_path, gilgai):
    """Through a routing store thirty times too large, the same rain gives far lower floods."""
    floods = FLOODS | {"parameters_from": "fit", "replicates": 20, "return_periods": [10, 100]}
    damped = {"durations": [1], "model": {"parameters": {"routing_capacity": 1000}}}
    job = leaf_job(fit=FIT, fitted=floods | {"durations": [3]}, damped=floods | damped)
    _, printed, errors = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")
    said = " ".join((printed + errors).split())
    assert "floods over 3 days lie within the gauge's 5-95% bands from 10 to 100 years" in said
    assert "warning: leaf: simulated floods over 1 day part from the gauge's" in said
    report.write_report(tmp_path / "out", tmp_path / "page.html")
    assert "lower from 10 to 100 years" in (tmp_path / "page.html").read_text()


def test_a_short_record_says_why_it_has_no_fit(tmp_path, gilgai):
    study = FLOODS | {"inflow": "observed", "period": [1960, 1969]}
    _, printed, _ = gilgai("run", write_job(tmp_path, leaf_job(f=study)), "--out", tmp_path / "out")
    assert "has 9 annual maxima; its own frequency analysis needs 10" in printed
    assert storage.open_results(tmp_path / "out")["f"]["gauged_frequency"].isnull().all()
    assert "gauged_frequency_1_day" not in report.figures(tmp_path / "out", "f")
