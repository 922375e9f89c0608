"""Workbooks, arrays and archives give what the text file gives."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import layouts

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError
from gilgai.storage.records.core import limits
from gilgai.storage.records.formats import opening

HOURS = pd.date_range("2001-01-12", periods=30, freq="h", name="time")
FRAME = pd.DataFrame({"Rain (mm)": np.arange(30) / 10, "Flow (mm)": [np.nan, *range(29)]}, HOURS)
PLAIN = FRAME.set_axis(["rain", "flow"], axis=1)
DATASET = xr.Dataset({name: PLAIN[name].to_xarray().assign_attrs(units="mm") for name in PLAIN})


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name.replace("_", "."), text)
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def rows_of(frame):
    cells = frame.reset_index().astype(object)
    return [list(cells.columns), *cells.where(cells.notna(), None).values.tolist()]


def packed_zarr(path):
    DATASET.to_zarr(path.with_name("folder"), consolidated=False)
    path.write_bytes(opening.packed(path.with_name("folder")))


WRITERS = {
    "excel": lambda path: path.write_bytes(
        workbook(About=[["Made up"]], Data=[["A title"], [], *rows_of(FRAME)])
    ),
    "parquet": FRAME.to_parquet,
    "parquet, no index": lambda path: FRAME.reset_index().to_parquet(path, index=False),
    "netcdf 4": DATASET.to_netcdf,
    "netcdf 3": lambda path: DATASET.astype("f4").to_netcdf(path, format="NETCDF3_CLASSIC"),
    "zarr 3": lambda path: (
        DATASET.expand_dims(site=["a"]).drop_vars("site").to_zarr(path, consolidated=False)
    ),
    "zarr 2": lambda path: DATASET.to_zarr(path, zarr_format=2),
    "packed zarr": packed_zarr,
    "gzip": lambda path: path.write_bytes(gzip.compress(FRAME.to_csv().encode())),
    "zip": lambda path: path.write_bytes(zipped(data_csv=FRAME.to_csv(), note_txt="About")),
}


def assert_is_the_frame(record):
    assert_array_equal(record.time, HOURS)
    assert_array_equal(record.to_dataframe(), FRAME)
    assert (record.flow.units, record.warnings) == ("mm", [])


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_told_from_its_content(tmp_path, kind):
    WRITERS[kind](tmp_path / "record")
    assert_is_the_frame(read_record(tmp_path / "record"))


@pytest.mark.parametrize(
    "data",
    [
        FRAME,
        FRAME[::-1].reset_index(),
        FRAME.convert_dtypes(),
        FRAME.to_period(),
        FRAME.tz_localize("Australia/Brisbane"),
        FRAME.astype(str),
        DATASET,
        [FRAME["Rain (mm)"], DATASET.flow],
    ],
    ids=lambda data: type(data).__name__,
)
def test_pandas_and_xarray(data):
    assert_is_the_frame(read_record(data))


def test_the_callers_data_are_left_alone():
    frame = FRAME.fillna(-999)
    assert_is_the_frame(read_record(frame))
    assert frame.iloc[0, 1] == -999


def test_cf_names_units_and_bounds():
    ends = pd.date_range("2001-01-13", periods=3)
    rate = {"standard_name": "precipitation_flux", "units": "kg m-2 s-1"}
    data = xr.Dataset(
        {
            "x": ("t", np.array([0, 1, 2]) / 86400, rate),
            "q": ("t", [1.0, 2, 3], {"units": "m3 s-1"}),
            "edges": (("t", "two"), np.c_[ends - pd.Timedelta("1D"), ends]),
        },
        {"t": ("t", ends, {"bounds": "edges"}), "lat": -36.0},
        {"area_km2": 86.4},
    )
    record = read_record(data)
    assert record.time[0] == np.datetime64("2001-01-12")
    assert_allclose([record.rain, record.flow], [[0, 1, 2], [1, 2, 3]])
    assert record.latitude == -36


def test_caravan():
    names = {"rain": "total_precipitation_sum", "flow": "streamflow", "time": "date"}
    data = PLAIN.set_axis(pd.date_range("2001-01-01", periods=30, name="time")).to_xarray()
    record = read_record(data.rename(names))
    assert_array_equal(record.to_dataframe(), PLAIN)
    assert record.flow.units == "mm"


def test_an_agencys_file_survives_a_spreadsheet(saved):
    rows = [line.replace('"', "").split(",") for line in layouts.REFERENCE_STATION.splitlines()]
    assert_allclose(read_record(saved(workbook(Sheet1=rows))).flow, layouts.FLOW_M3S)


def test_two_sheets_need_a_choice(saved):
    path = saved(workbook(Upper=rows_of(2 * FRAME), Lower=rows_of(FRAME)))
    with pytest.raises(StorageError, match='sheet = "Upper"'):
        read_record(path)
    assert_is_the_frame(read_record(path, sheet="Lower"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATASET.expand_dims(site=2), "2 of site, and a record is of one place"),
        (xr.Dataset({"rain": ("x", [1.0])}), "no time axis"),
        (pd.Series([1.0, 2], HOURS[:2]), "no name"),
        (FRAME[:0], "no data"),
        (-FRAME, "row 2: "),
        (np.ones(3), "ndarray is no record"),
        (zipped(a_csv="", b_csv=""), "a.csv.*b.csv. Unpack"),
        (workbook(Data=[*rows_of(FRAME), ["soon", 1, 1], [HOURS[-1], 1, 1]]), "row 32"),
        ([FRAME] * 21, "from 1 to 20"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(saved, data, message):
    with pytest.raises(StorageError, match=message):
        read_record(saved(data) if isinstance(data, bytes) else data)


@pytest.mark.parametrize("kind", ["excel", "parquet", "netcdf 4", "packed zarr", "gzip", "zip"])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.95])
def test_a_download_that_was_cut_short(tmp_path, kind, share):
    WRITERS[kind](path := tmp_path / "record")
    path.write_bytes((whole := path.read_bytes())[: int(share * len(whole))])
    with pytest.raises(StorageError, match="record: "):
        read_record(path)


@given(
    st.sampled_from([b"", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"]), st.binary()
)
def test_any_bytes_are_refused_by_name(saved, start, rest):
    with pytest.raises(StorageError, match=(path := saved(start + rest)).name):
        read_record(path)


def test_limits(saved, monkeypatch):
    with (huge := saved("")).open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(StorageError, match="limit of 1,000 MB"):
        read_record(huge)
    with pytest.raises(StorageError, match="5,000"):
        read_record(saved(f"date,rain{',x' * 5000}\n2001-01-13,1{',1' * 5000}\n"))
    book = openpyxl.Workbook()
    book.active["XFD1000000"] = 1
    book.save(stray := saved(""))
    with pytest.raises(StorageError, match="reaches to XFD1000000"):
        read_record(stray)
    monkeypatch.setattr(limits, "MOST_BYTES", 10_000)
    for bomb in (gzip.compress(bytes(20_000)), zipped(a_csv=bytes(20_000))):
        with pytest.raises(StorageError, match="passes the limit"):
            read_record(saved(bomb))


def test_a_file_of_many_megabytes_reads_whole(saved):
    """It is parsed in parts, each with values of its own."""
    hours = pd.date_range("1990", periods=100_000, freq="h", name="time")
    frame = pd.DataFrame({"rain": np.arange(len(hours)) // 100 / 100}, hours)
    lines = frame.to_csv(date_format="%Y-%m-%d %H:%M").splitlines()
    lines[50_000:50_000] = ["# gauge moved", ""]
    record = read_record(saved("\n".join(lines)), accept=["rain"])
    assert_array_equal(record.time, hours)
    assert_array_equal(record.rain, frame.rain)
    lines[90_000] = lines[90_000].replace(",", ",<")
    with pytest.raises(StorageError, match="line 90001: rain"):
        read_record(saved("\n".join(lines)))
