"""Tables in each format, read back by other libraries."""

import datetime
import re

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.exports import rows
from gilgai.storage.exports.export import write_table

NAMES = ["=1+1", "007", "http://localhost/a", "{=A1}", "<r><t>a</t></r>", "1e5", "TRUE", " é\n"]
NUMBERS = [1 / 3, np.nan, np.inf, -np.inf, 1e-300, 0, 2.5, -7]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(rows, "_CELLS_AT_ONCE", 15)


def table(start="2001-01-01T06:00"):
    times = np.datetime64(start, "s") + np.arange(2) * np.timedelta64(1, "D")
    volume = {"units": "ML", "long_name": "inflow"}
    choice = {"role": "parameter", "flag_values": [0, 1], "flag_meanings": "sand loam"}
    codes = {"flag_values": [0, 1], "flag_meanings": "not_run done"}
    return xr.Dataset(
        {
            "inflow": (("catchment", "time"), np.c_[NUMBERS, np.arange(8)], volume),
            "layers.0.texture": ("catchment", [0, 1, np.nan, 0, 0, 0, 0, 0], choice),
            "status": ("catchment", np.ones(8, "uint8"), codes),
        },
        {"catchment": np.array(NAMES, dtype=object), "time": times},
        {"kind": "simulate", "recipe": "r" * 40_000},
    )


def workbook(data, folder):
    assert write_table(data, folder / "a.xlsx") == 16
    return openpyxl.load_workbook(folder / "a.xlsx")


def test_excel_keeps_text_as_text_and_gives_units(tmp_path):
    book = workbook(table(), tmp_path)
    names, times, inflows, textures, _ = (column[1:] for column in book["results"].columns)
    assert [cell.value for cell in names[::2]] == NAMES
    assert {(cell.data_type, cell.hyperlink) for cell in names} == {("s", None)}
    assert times[1].value == datetime.datetime(2001, 1, 2, 6)
    assert [cell.value for cell in inflows[::2]] == [1 / 3, None, "inf", "-inf", 1e-300, 0, 2.5, -7]
    assert [cell.value for cell in textures[:6:2]] == ["sand", "loam", None]
    columns = list(book["columns"].values)
    assert ("inflow", "ML", "inflow", None) in columns
    assert ("status", None, None, "0 = not_run, 1 = done") in columns
    assert "".join(text for key, text in book["about"].values if key == "recipe") == "r" * 40_000
    assert [path.name for path in tmp_path.iterdir()] == ["a.xlsx"]


@pytest.mark.parametrize(
    ("start", "days"),
    [
        ("1850-06-01", ["1850-06-01", "1850-06-02"]),
        ("1900-02-28", ["1900-02-28", "1900-03-01"]),
        ("1900-03-01", [datetime.datetime(1900, 3, 1), datetime.datetime(1900, 3, 2)]),
        ("9999-12-31", ["9999-12-31", "10000-01-01"]),
    ],
)
def test_dates_that_excel_lacks_are_text(start, days, tmp_path):
    assert [cell.value for cell in workbook(table(start), tmp_path)["results"]["B"][1:3]] == days


@pytest.mark.parametrize(
    ("values", "problem"),
    [(np.zeros(2**20), "1,048,576 rows"), (np.array(["a" * 2**15], object), "32,767 characters")],
)
def test_excel_refuses_what_it_cannot_hold(values, problem, tmp_path):
    (file := tmp_path / "a.xlsx").write_text("kept")
    with pytest.raises(StorageError, match=rf"a\.xlsx: .*{problem}.*\.parquet"):
        write_table(xr.Dataset({"x": ("member", values)}), file)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


@pytest.mark.parametrize("start", ["1850-06-01T06:00", "12000-01-01"])
def test_parquet_is_exact_and_gives_units(start, tmp_path):
    data = table(start)
    assert write_table(data, tmp_path / "a.parquet") == 16
    assert pq.ParquetFile(tmp_path / "a.parquet").num_row_groups > 1
    read = pq.read_table(tmp_path / "a.parquet")
    assert read["catchment"].to_pylist()[::2] == NAMES
    assert read["layers.0.texture"].to_pylist()[:6:2] == ["sand", "loam", ""]
    np.testing.assert_array_equal(read["inflow"].to_numpy(), data["inflow"].values.ravel())
    np.testing.assert_array_equal(read["time"].to_numpy()[:2], data["time"].values)
    assert read.schema.field("inflow").metadata == {b"units": b"ML", b"long_name": b"inflow"}
    assert read.schema.metadata[b"kind"] == b"simulate"


def test_csv_guards_its_header_too(tmp_path):
    write_table(table().rename(inflow="=a,b"), tmp_path / "a.csv")
    read = pd.read_csv(tmp_path / "a.csv", dtype=str)
    assert list(read) == ["catchment", "time", "'=a,b", "layers.0.texture", "status"]
    assert read["catchment"][::2].tolist() == ["'=1+1", *NAMES[1:]]


def test_netcdf_has_plain_names_and_numeric_axes_in_order(tmp_path):
    data = table().isel(time=[1, 0]).assign(layers_0_texture=lambda own: own["status"] * 2)
    write_table(data, tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert {"Conventions", "title", "history"} <= set(file.ncattrs())
        assert all(re.fullmatch(r"[a-z]\w*", name) for name in file.variables)
        assert file["layers_0_texture_"].original_name == "layers.0.texture"
        assert "catchment" not in file.variables
        assert (file["inflow"].units, file["inflow"].coordinates) == ("1000 m3", "catchment_label")
    read = xr.load_dataset(tmp_path / "a.nc")
    assert read["catchment_label"].values.tolist() == NAMES
    np.testing.assert_array_equal(read["time"], table()["time"])
    np.testing.assert_array_equal(read["inflow"], table()["inflow"])


def test_netcdf_puts_time_before_depth(tmp_path, monkeypatch):
    monkeypatch.setattr("gilgai.storage.exports.netcdf._VALUES_AT_ONCE", 5)
    head = xr.DataArray(np.arange(24.0).reshape(2, 3, 4), dims=("member", "depth", "time"))
    write_table(xr.Dataset({"head": head}), tmp_path / "a.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "a.nc"), head.transpose(..., "depth"))


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(StorageError, match=r"a\.xls: end the name with \.csv, \.xlsx"):
        write_table(table(), tmp_path / "a.xls")
