"""Summaries, workbooks and wide bands, read back by other libraries and compared with the store."""

import functools
import shutil
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from support.jobs import LEAF, TYPICAL, leaf_job
from support.paths import STORES

from gilgai import jobs, storage
from gilgai.storage.exports import excel

read_excel = functools.partial(pd.read_excel, engine="openpyxl")
NAMES = ["=1+1", "007"]
FED = "a_dam_with_a_name_that_is_too_long_for_a_sheet"
CASE = "scenario=drier, storage_capacity=500000, reliability=0.9"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    small = {"replicates": 6, "years": 10, "period": [1960, 1971], "runoff_errors": False}
    dam = {"kind": "yield", "capacities_ml": [2e5, 5e5], "reliabilities": [0.9]}
    outlook = {"kind": "yield", "start": "today", "capacities_ml": 2e5, "demands_ml": 7e5}
    outlook["reservoir"] = {"name": "Town dam", "initial_storage": 0.4}
    job = leaf_job(
        TYPICAL,
        summary=dam | small | {"scenarios": {"drier": {"rain": 0.9}}},
        floods={"kind": "floods", "catchments": "007", **small},
        outlook=outlook | small | {"catchments": "007", "years": 2},
    )
    job["studies"][FED] = dam | {"inflow": "observed", "reservoir": {"inflow_from": NAMES}}
    job["catchments"] = {NAMES[0]: LEAF, NAMES[1]: LEAF | {"area_km2": 1500}}
    return jobs.run(job, tmp_path_factory.mktemp("exports") / "out")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(STORES / "format-1.zip") as archive:
        archive.extractall(folder)
    return folder


def exported(results, folder, **options):
    jobs.export(results, folder / "a.parquet", **options)
    return pd.read_parquet(folder / "a.parquet")


def test_the_summary_has_yields_floods_and_chances_by_catchment(results, tmp_path):
    table = exported(results, tmp_path, summary=True).set_index("catchment")
    assert list(table.index) == [*NAMES, "=1+1 + 007"]
    dam = results["summary"].sel(scenario="drier", storage_capacity=5e5, reliability=0.9)
    for name in ("annual_yield_quantiles", "annual_yield_quantiles_error"):
        for quantile in (5, 50, 95):
            stored = [*dam[name].sel(quantile=quantile / 100).values, np.nan]
            np.testing.assert_array_equal(table[f"summary.{name}_{quantile}%[{CASE}]"], stored)

    change = table[f"summary.annual_yield_change_quantiles_50%[{CASE}]"][:2]
    np.testing.assert_array_equal(change, dam["annual_yield_change_quantiles"].sel(quantile=0.5))
    assert table["summary.rain_elasticity_quantiles_50%[scenario=drier]"].iloc[0] > 1

    floods = results["floods"].sel(duration=3, return_period=2).dataset.squeeze()
    case = "[scenario=baseline, duration=3, return_period=2]"
    row = table.loc["007"]
    assert row[f"floods.flood_frequency{case}"] == floods["flood_frequency"]
    band = [row[f"floods.flood_frequency_band_{quantile}%{case}"] for quantile in (5, 95)]
    np.testing.assert_array_equal(band, floods["flood_frequency_band"])
    assert table.loc["=1+1"].filter(like="floods.flood").isna().all()

    chances = row.filter(like="outlook.shortfall_chance[")
    assert chances.tolist() == results["outlook"]["shortfall_chance"].values.ravel().tolist()
    assert row["outlook.reservoir_name"] == "Town dam"
    fed = table.iloc[-1]
    assert fed[f"{FED}.inflow_from"] == "=1+1, 007"
    yields = fed.filter(like=f"{FED}.annual_yield[")
    assert yields.tolist() == results[FED]["annual_yield"].values.ravel().tolist()


@pytest.mark.slow
def test_the_summary_keeps_its_axes_in_netcdf_and_has_sheets_in_excel(
    results, tmp_path, monkeypatch
):
    stored = results["summary"]["annual_yield_quantiles"]
    jobs.export(results, tmp_path / "a.nc", summary=True)
    read = xr.load_dataset(tmp_path / "a.nc")
    np.testing.assert_array_equal(read["summary_annual_yield_quantiles"][:2], stored)
    assert read["summary_scenario_label"].values.tolist() == ["baseline", "drier"]

    monkeypatch.setattr(excel, "_MOST_COLUMNS", 100)
    assert "has only the fits" in jobs.export(results, tmp_path / "a.xlsx", summary=True)[0]
    sheet = read_excel(tmp_path / "a.xlsx", "summary annual_yield_quantiles")
    medians = stored.sel(quantile=0.5).values.ravel()
    np.testing.assert_allclose(sheet["annual_yield_quantiles_50% (ML/year)"], medians, rtol=1e-15)


def check_workbook(file, results):
    """Every variable is on a sheet, or is named as left out. Gives the workbook and those lines."""
    book = openpyxl.load_workbook(file)
    _, *contents = book["contents"].values
    listed = [row for row in contents if row[0] != "(left out)"]
    assert [row[0] for row in listed] == book.sheetnames[1:]
    assert max(map(len, book.sheetnames)) <= 31
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    for name, _, _, rows, _ in listed:
        assert rows is None or book[name].max_row == rows + 1
    left_out = [row for row in contents if row[0] == "(left out)"]
    for study in results.children.keys() - {"inputs"}:
        sheets = [book[row[0]] for row in listed if row[1] == study]
        headings = [cell.value for sheet in sheets for cell in sheet[1]]
        words = " ".join([*filter(None, headings), *(r[4] for r in left_out if r[1] == study)])
        assert [name for name in results[study].data_vars if name not in words] == []
    return book, [row[4] for row in left_out]


def test_a_job_is_one_workbook_that_names_what_it_cannot_hold(
    results, gilgai, tmp_path, monkeypatch
):
    monkeypatch.setattr(excel, "_MOST_ROWS", 150)
    status, _, errors = gilgai("export", results.encoding["source"], "--out", tmp_path / "a.xlsx")
    assert status == 0
    book, left_out = check_workbook(tmp_path / "a.xlsx", results)
    remedy = "rows pass a sheet's 150; export it with --study floods --variable annual_maximum"
    assert remedy in errors
    assert any(remedy in line for line in left_out)
    assert [cell.value for cell in book["summary"]["A"]][1:3] == NAMES
    answer = list(book["summary (2)"].values)
    assert answer[0][0].startswith("summary: yield in ML/year")
    assert answer[2][:2] == ("=1+1", "baseline")
    sheet = read_excel(tmp_path / "a.xlsx", "summary annual_yield", dtype={"reservoir": str})
    stored = results["summary"]["annual_yield"].values.ravel()
    np.testing.assert_allclose(sheet["annual_yield (ML/year)"], stored, rtol=1e-15)
    assert sheet["reservoir"].unique().tolist() == NAMES


@pytest.mark.slow
def test_a_released_store_goes_whole_into_a_workbook_even_if_unfinished(released, tmp_path):
    store = shutil.copytree(released, tmp_path / "old")
    (store / "ledger/sweep/c/1").unlink()
    (store / "ledger/sweep/complete").unlink(missing_ok=True)
    warnings = jobs.export(store, tmp_path / "a.xlsx")
    book, left_out = check_workbook(tmp_path / "a.xlsx", storage.open_results(store))
    assert all("JSON" in line for line in left_out)
    assert book["sweep"]["A1"].value == "sweep: no answer"
    assert any(line.startswith("sweep: only 1 of 2 tasks") for line in warnings)


def test_a_study_has_its_answer_beside_its_main_result(results, tmp_path):
    table, dam = exported(results, tmp_path, study="summary"), results["summary"]
    np.testing.assert_array_equal(table["annual_yield"], dam["annual_yield"].values.ravel())
    by_case = table.groupby(["reservoir", "scenario", "storage_capacity"])["annual_yield"]
    np.testing.assert_allclose(table["annual_yield_quantiles_50%"], by_case.transform("median"))
    plain = exported(results, tmp_path, study="summary", long=True)
    pd.testing.assert_frame_equal(plain, table[plain.columns])
    assert "annual_yield_quantiles_50%" not in plain

    band = results["floods"]["flood_frequency_band"].sel(band=0.95).values.ravel()
    floods = exported(results, tmp_path, study="floods")
    np.testing.assert_array_equal(floods["flood_frequency_band_95%"], band)


def test_an_outlook_has_its_chances_in_every_format(released, tmp_path):
    readers = {"csv": pd.read_csv, "xlsx": read_excel, "nc": xr.load_dataset}
    for ending, read in readers.items():
        jobs.export(released, file := tmp_path / f"a.{ending}", study="outlook")
        table = read(file)
        assert np.ravel(table["shortfall_chance"]).tolist() == [0.75, 1]  # as the release printed
        assert np.ravel(table["first_day"])[0] == "1969-01-01"
    answer = openpyxl.load_workbook(tmp_path / "a.xlsx")["answer"]
    assert "75.0% ± 16.4" in [cell.value for cell in answer[3]]


def test_a_band_has_a_row_for_each_day_unless_it_is_long(released, tmp_path):
    asked = {"study": "posterior", "variables": ["predictive_quantiles", "observed_flow"]}
    stored = xr.open_zarr(released, group="posterior", consolidated=False)["predictive_quantiles"]
    table = exported(released, tmp_path, **asked)
    columns = [f"predictive_quantiles_{100 * share:g}%" for share in stored["quantile"].values]
    assert list(table) == ["catchment", "time", *columns, "observed_flow"]
    np.testing.assert_array_equal(table[columns].T, stored[0])
    table = exported(released, tmp_path, **asked, long=True)
    assert list(table) == ["catchment", "quantile", "time", *asked["variables"]]
    np.testing.assert_array_equal(table["predictive_quantiles"], stored.values.ravel())


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ("--out a.csv", "needs a workbook"),
        ("--out a.xlsx --variable kge", "add --study"),
        ("--out a.xlsx --summary --long", "--summary alone"),
        ("--out a.nc --study dam --long", "leave it out"),
    ],
)
def test_what_could_have_no_effect_is_refused(released, gilgai, flags, problem):
    status, _, errors = gilgai("export", released, *flags.split())
    assert (status, problem in errors) == (2, True)
