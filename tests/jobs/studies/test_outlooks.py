"""Outlooks, from a job to the answer, the store, the report and the export."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support.jobs import LEAF, TYPICAL, assert_same_results, leaf_job, write_job, write_record

from gilgai import ensemble, jobs, storage
from gilgai.ensemble.models import example_model
from gilgai.jobs import report

RIVER = storage.read_record(LEAF["file"], units={"flow": "mm"}).to_dataframe()[:"1972-12-31"]
CAPACITY, DEMAND = 3e5, 9e5
OUTLOOK = {"kind": "yield", "start": "today", "months": 3, "generator": "markov_gamma"}
OUTLOOK |= {"replicates": 20, "capacities_ml": CAPACITY, "demands_ml": DEMAND}
OUTLOOK |= {"reservoir": {"initial_storage": 0.5}, "water_year_start": 10}
STEPS = [{"below": 0.4, "supply": 0.9}, {"below": 0.2, "supply": 0.7}]


def record(folder, name="a", end="1972-08-20", **last_days):
    """The Leaf River up to a day. A series that is named stops on another."""
    table = RIVER[:end].copy()
    for series, day in last_days.items():
        table.loc[table.index > day, series] = np.nan
    table = table[["rain", "pet", "flow"]].rename_axis("date")
    table.to_csv(file := folder / f"{name}.csv")
    return {"file": str(file), "area_km2": 1949, "units": {"flow": "mm"}}


def job_of(catchments, model=TYPICAL, **studies):
    return leaf_job(model, **studies) | {"catchments": catchments}


def answer_of(gilgai, job, store):
    return " ".join(gilgai("run", write_job(store.parent, job), "--out", store)[1].split())


def of_site(results, study="dam"):
    return results[study].to_dataset().squeeze().load()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """A dry spell, from within a month and across the end of a water year."""
    folder = tmp_path_factory.mktemp("outlook")
    dam = OUTLOOK | {"start": "1972-08-21", "months": 5, "replicates": 40, "hindcast": [1969, 1971]}
    dam |= {"keep": ["inflow", "reservoir_storage", "release"], "scenarios": {"dry": {"rain": 0.7}}}
    dam |= {"reservoir": {"initial_storage": 0.6, "restrictions": STEPS}}
    job = job_of({"a": record(folder, end="1972-12-31")}, dam=dam)
    jobs.run(job, folder / "out")
    return job, folder / "out"


@pytest.fixture(scope="module")
def found(store):
    return of_site(storage.open_results(store[1]))


def year_days(found):
    return 365 + (found["time"] < np.datetime64("1972-10-01"))


def test_it_starts_from_the_gauge_on_the_stated_day(found):
    assert (found["first_day"], found["last_reading_day"]) == ("1972-08-21", "1972-08-20")
    reading = 1949 * RIVER["flow"]["1972-08-20"]
    assert found["last_reading"] == pytest.approx(reading)
    assert found["inflow"][0, :, 0].median() == pytest.approx(reading, rel=0.1)
    assert (found["outlook_inflow"][1, :, -1] < found["outlook_inflow"][0, :, -1]).all()


def test_the_figures_by_date_are_those_of_the_daily_series(found):
    dates = ["1972-09-20", "1972-10-20", "1972-11-20", "1972-12-20", "1973-01-20"]
    assert found["outlook_date"].values.tolist() == dates
    storage = found["reservoir_storage"]
    np.testing.assert_allclose(found["outlook_storage"], storage.sel(time=dates))
    so_far = found["inflow"].cumsum("time").sel(time=dates)
    np.testing.assert_allclose(found["outlook_inflow"], so_far)
    fan = so_far.quantile([0.05, 0.5, 0.95], "member").transpose("scenario", ...)
    np.testing.assert_allclose(found["outlook_inflow_quantiles"], fan)
    change = (so_far[1] - so_far[0]).median("member")
    np.testing.assert_allclose(found["outlook_inflow_change_quantiles"][1, 1], change)

    def chance(happens):
        return (happens.cumsum("time") > 0).sel(time=dates).mean("member")

    opening = storage.shift(time=1, fill_value=0.6 * CAPACITY)
    asked = 0 * opening + DEMAND / year_days(found)
    for index, step in enumerate(STEPS):
        is_restricted = opening < step["below"] * CAPACITY
        np.testing.assert_allclose(found["restriction_chance"][:, index], chance(is_restricted))
        asked = asked.where(~is_restricted, step["supply"] * DEMAND / year_days(found))
    short = chance(found["release"] < asked - 1e-6)
    np.testing.assert_allclose(found["shortfall_chance_by_month"], short)
    assert short[0, 0] < short[0, -1] < short[1, -1]
    assert found["horizon"] == 5 / 12
    np.testing.assert_allclose(found["shortfall_chance"], short[:, -1])


def test_the_unrestricted_draw_is_the_least_slope_of_the_mass_curve(found):
    spare = (0.6 - 0.4) * CAPACITY + found["inflow"].cumsum("time")
    expected = (spare / (1 / year_days(found)).cumsum()).min("time")
    np.testing.assert_allclose(found["greatest_unrestricted_draw"], expected, rtol=2e-4)
    assert (found["greatest_draw"] > found["greatest_unrestricted_draw"]).all()
    assert found["safe_draw"][0] == np.sort(found["greatest_draw"][0])[1]


def test_the_safe_draw_fails_no_more_often_than_is_accepted(store, found):
    job, safe = store[0], float(found["safe_draw"][0])
    dam = {key: value for key, value in job["studies"]["dam"].items() if key != "hindcast"}
    dam |= {"start": "today", "demands_ml": [safe, 1.1 * safe], "keep": ["inflow"]}
    dam |= {"period": ["1957-01-01", "1972-08-20"], "members_per_task": 23}
    again = of_site(jobs.run(job | {"studies": {"dam": dam}}))
    assert again["shortfall_chance"][0, 0] <= 0.05 < again["shortfall_chance"][0, 1]
    for name in ("inflow", "greatest_draw"):  # to the bit, whatever the size of a task
        np.testing.assert_array_equal(again[name], found[name])


def test_the_hindcast_is_judged_against_the_gauge(found):
    starts = pd.DatetimeIndex(found["hindcast_start"].values)
    assert (len(starts), set(starts.month), set(starts.day)) == (12, {2, 5, 8, 11}, {1})
    gauged = 1949 * RIVER["flow"]["1970-05-01":"1970-07-31"].sum()
    one = found.sel(hindcast_start="1970-05-01", months_ahead=3)
    assert one["hindcast_observed"] == pytest.approx(gauged)
    years = [year for year in range(1957, 1973) if year != 1970]
    others = np.array([1949 * RIVER["flow"][f"{n}-05-01" : f"{n}-07-31"].sum() for n in years])
    apart = abs(others - others[:, None]).sum() / (15 * 14)
    assert one["hindcast_climatology_crps"] == pytest.approx(
        abs(others - gauged).mean() - apart / 2
    )
    low, _, high = found["hindcast_inflow_quantiles"]
    is_held = (low <= found["hindcast_observed"]) & (found["hindcast_observed"] <= high)
    np.testing.assert_allclose(found["hindcast_coverage"], is_held.mean("hindcast_start"))
    assert found["hindcast_first_day_error"] < 0.2
    assert found["hindcast_fitted_share"] == 1


def test_the_answer_and_the_export_have_the_operators_figures(store, found, gilgai, tmp_path):
    printed = answer_of(gilgai, *store)
    for text in ("starts on 1972-08-21", "on 1972-08-20", "restricted below 20%", "1973-01-20"):
        assert text in printed
    assert "at a risk of 5%" in printed
    assert "paired change after 5 months" in printed
    assert "paired change in mean inflow" not in printed
    assert "holds 100% of these starts" in printed
    for flags in (("--study", "dam"), ("--summary",)):
        out = tmp_path / f"{len(flags)}.csv"
        assert gilgai("export", store[1], "--out", out, *flags)[0] == 0
        header = out.read_text().splitlines()[0]
        assert all(name in header for name in ("shortfall_chance", "restriction_chance"))
    assert "outlook_date,shortfall_chance_by_month," in (tmp_path / "2.csv").read_text()


@pytest.mark.slow
def test_nothing_is_taken_from_the_flow_after_a_start(store, found, tmp_path):
    later = record(tmp_path, end="1972-12-31", flow="1972-08-20")
    again = of_site(jobs.run(store[0] | {"catchments": {"a": later}}))
    np.testing.assert_array_equal(again["inflow"], found["inflow"])


@pytest.mark.slow
def test_the_report_has_the_fans_the_chances_and_the_hindcast(store):
    figures = report.figures(store[1], "dam")
    assert {"outlook_storage", "outlook_inflow", "outlook", "outlook_restrictions"} < {*figures}
    assert {"hindcast", "hindcast_skill"} < {*figures}


def test_a_dam_starts_from_each_of_its_gauges_however_their_records_end(tmp_path, gilgai):
    catchments = {
        "late": record(tmp_path, "late", end="1972-10-05", rain="1972-09-25"),
        "old": record(tmp_path, "old", end="1972-10-05", flow="1970-10-05"),
        "none": record(tmp_path, "none", end="1972-10-05") | {"columns": {"flow": ""}, "units": {}},
    }
    reservoir = {"initial_storage": 0.5, "inflow_from": [*catchments], "step": "monthly"}
    reservoir["catchment_km2"] = {"old": 1, "none": 1}
    dam = OUTLOOK | {"reservoir": reservoir, "keep": ["inflow"], "correlated": False}
    job = job_of(catchments, dam=dam)
    found = of_site(jobs.run(job, tmp_path / "out"))
    assert found["last_reading_day"].values.tolist() == ["1972-10-05", "1970-10-05", ""]
    assert str(found["time"].values[0])[:10] == found["first_day"] == "1972-10-06"
    assert found["outlook_date"].values.tolist() == ["1972-11-30", "1972-12-31", "1973-01-05"]
    reading = 1949 * RIVER["flow"]["1972-10-05"]
    assert found["inflow"][:, 0].median() == pytest.approx(reading, rel=0.15)
    printed = answer_of(gilgai, job, tmp_path / "out")
    assert "on 1970-10-05, 732 days before the start" in printed
    assert "weather ends on 1972-09-25" in printed
    assert "the gauge of none has no reading" in printed


@pytest.mark.parametrize(
    ("last_days", "keys", "message"),
    [
        ({}, {"start": datetime.date(1975, 1, 1)}, "rain ends on 1972-08-20.*863 days.*up to date"),
        ({"rain": "1971-01-01"}, {}, 'rain ends on 1971-01-01.*start = "1971-01-02"'),
        ({"pet": "1972-06-01"}, {}, "pet ends on 1972-06-01"),
        ({}, {"period": [1957, 1980]}, "ends on 1972-08-20, 3,055 days before `period`"),
        ({}, {"period": [1957, 1970], "start": "1972-01-01"}, "`period` ends on 1970-12-31"),
        ({}, {"start": "1950-01-01"}, "no record before 1950-01-01"),
        ({}, {"start": "tomorrow"}, 'give "today", or a day'),
        ({}, {"years": 2}, "months or years"),
        ({}, {"years": 0.5, "months": None}, "as months = 6"),
        ({}, {"accepted_risk": 5}, "write 5% as 0.05"),
        ({}, {"hindcast": [1957, 1958]}, "no past start to judge"),
        ({}, {"start": None, "years": 5}, "months: only an outlook"),
    ],
)
def test_what_an_outlook_cannot_start_from_is_refused(last_days, keys, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        jobs.run(job_of({"a": record(tmp_path, **last_days)}, dam=OUTLOOK | keys))


def test_rain_that_was_filled_does_not_count_as_up_to_date(tmp_path):
    filled = record(tmp_path, rain="1972-05-01") | {"fill": {"rain": "monthly_mean"}}
    with pytest.raises(ValueError, match="rain ends on 1972-05-01"):
        jobs.run(job_of({"a": filled}, dam=OUTLOOK))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["awbm", "boughton", "stanford"])
def test_any_model_starts_from_the_gauge_with_the_same_bits_in_any_task(name, tmp_path):
    flow = 1.3 * ensemble.simulate(name, RIVER[["rain", "pet"]])["runoff"]
    flow = flow.resample(time="D").sum().values[0] + 0.05
    catchment = write_record(
        tmp_path / "a.csv", rain=RIVER["rain"].values, pet=RIVER["pet"].values, flow=flow
    )
    path = next(iter(example_model(name).free()))
    about = example_model(name).parameters[path]
    model = {"name": name, "parameters": {path: {"values": [about.typical, 1.1 * about.typical]}}}
    dam = OUTLOOK | {"keep": ["inflow"], "generator": "nested_transition_matrix"}
    dam["start"] = "2016-10-15"  # after a dry week
    runs = [
        jobs.run(job_of({"a": catchment}, model, dam=dam | {"members_per_task": size}))
        for size in (40, 3)
    ]
    assert_same_results(*runs, ["dam"])
    found = of_site(runs[0])
    assert found["inflow"][:, 0].median() == pytest.approx(float(found["last_reading"]), rel=0.2)


@pytest.mark.slow
def test_a_strict_hindcast_holds_a_river_that_dries_after_the_fit(tmp_path):
    """The world's rain has no memory, and its river loses two thirds of its flow in 25 years."""
    random, days = np.random.default_rng(1), 50 * 365
    rain = random.exponential(9, days) * (random.uniform(size=days) < 0.3)
    weather = {"rain": rain.round(2), "pet": np.full(days, 2.5)}
    drying = np.exp(-np.maximum(np.arange(days) / (25 * 365) - 1, 0))
    errors = np.repeat(random.lognormal(0, 0.2, days // 50), 50) * drying
    flow = ensemble.simulate("gr4j", weather)["runoff"].values[0] * errors
    catchment = write_record(tmp_path / "a.csv", flow=flow, **weather)
    dam = OUTLOOK | {"start": "2026-01-01", "hindcast": [2026, 2050], "replicates": 100}
    found = of_site(jobs.run(job_of({"a": catchment}, dam=dam)))
    assert (found["hindcast_fitted_share"], found["hindcast_count"][0]) == (0, 100)
    assert 0.8 <= found["hindcast_coverage"][-1] <= 0.96
    assert (found["hindcast_skill"] > 0.2).all()
    assert found["hindcast_first_day_error"] < 0.1
