"""A river that gives less flow in a long drought than its model expects."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support.jobs import leaf_job, write_record
from support.models.daily import weather

from gilgai import ensemble, jobs, storage
from gilgai.jobs.planning.corrections import corrections_since
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.report import figures
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.store import Store

YEAR = pd.date_range("2001-01-01", "2021-12-31").year.values
IN_DROUGHT = (YEAR >= 2012) & (YEAR <= 2018)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drought")
    forcing = weather("wet", len(YEAR))
    forcing["rain"] *= np.where(IN_DROUGHT, 0.7, 1)
    flow = ensemble.simulate("gr4j", forcing)["runoff"].values[0] / np.where(IN_DROUGHT, 1.6, 1)
    fit = {"kind": "calibrate", "validation": "wet_to_dry", "members": 16}
    run = {"kind": "simulate", "parameters_from": "fit", "period": [2001, 2001]}
    job = leaf_job(fit=fit, run=run)
    job["catchments"] = {"creek": write_record(folder / "a.csv", flow=flow, **forcing)}
    jobs.run(job, folder / "out")
    return folder / "out"


def test_the_test_finds_the_whole_error(store):
    fit = storage.open_results(store)["fit"].dataset.isel(catchment=0, member=0)
    assert (fit["drought_first_year"], fit["drought_last_year"]) == (2012, 2018)
    assert fit["validation_bias"] == pytest.approx(0.6, abs=0.01)
    days = fit[["best_runoff", "observed_flow"]].to_dataframe()[YEAR <= 2018]
    totals = days[["best_runoff", "observed_flow"]].resample("YS").sum().rolling(9).sum()
    bias = totals["best_runoff"] / totals["observed_flow"] - 1
    assert fit["worst_decade_bias"] == pytest.approx(bias.max())
    assert fit["worst_decade_last_year"] == bias.idxmax().year


def test_the_answers_and_the_report_show_it(store):
    fit, run = (answer for _, _, answer in answers(Store(store)))
    assert any("the drought of 2012-2018" in note for note in fit.notes)
    for lines in (fit.warnings, run.warnings):
        assert any("in its worst 9 years, 2010-2018" in line for line in lines)
    [axes] = figures(store, "fit")["bias_through_time"].axes
    assert "worst: 2010-2018" in axes.get_legend_handles_labels()[1]


@pytest.mark.parametrize("scheme", [None, "dry_to_wet", "wet_to_dry"])
def test_only_the_drought_tests_of_the_last_release_are_outdated(scheme):
    job = leaf_job(fit={"kind": "calibrate", "validation": scheme})
    recipe = plan_job(job).studies["fit"].recipe
    assert corrections_since(recipe) == []
    released = dataclasses.replace(recipe, revisions={"study": 1, "model": 1})
    assert bool(corrections_since(released)) == (scheme == "wet_to_dry")
