"""Input past a limit is refused by name, before memory is spent on it."""

import gzip
import struct
import tracemalloc

import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
import xlsxwriter
import zarr
from numpy.testing import assert_array_equal
from pyarrow import parquet

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError
from gilgai.storage.exports.export import write_table
from gilgai.storage.records.core import limits
from gilgai.storage.records.listing import listing_bytes, read_listing
from gilgai.storage.records.replicates import read_replicates

DAYS = pd.date_range("2001", periods=50)
ROWS = "".join(f"{day:%Y-%m-%d},{day.day}\n" for day in DAYS).encode()
TABLE = b"date,rain\n" + ROWS
WIDE_HEADER = b"date,rain" + b"".join(b",c%d" % n for n in range(4000)) + b"\n"


def assert_refused_cheaply(path, message, read=read_record):
    tracemalloc.start()
    try:
        with pytest.raises(StorageError, match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.fixture
def file(tmp_path):
    return tmp_path / "input"


@pytest.mark.parametrize("pack", [bytes, lambda content: gzip.compress(content, 1)])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"," * 60_000_000, "line 1 passes the limit of 1 MB"),
        (lambda: TABLE + b"," * 1_000_001 + b"\n", "line 52 passes the limit of 1 MB"),
        (lambda: TABLE + b"\r" * 10_000_000, "2,000,000 lines that are empty"),
        (lambda: (b"1," * 100_000 + b"\n") * 9, "100,001 columns pass the limit of 5,000"),
        (lambda: b",,,,,\n" * 3_000_000 + TABLE, "2,000,000 lines that are empty"),
        (lambda: WIDE_HEADER + ROWS * 800, "5,000,000 empty cells"),
        (lambda: (b"#" + b"a," * 200_000 + b"\n") * 2 + TABLE, "above the data pass the limit"),
    ],
)
def test_text_past_a_limit(make, message, pack, file):
    file.write_bytes(pack(make()))
    assert_refused_cheaply(file, message)


def test_a_long_text_that_is_no_record(file):
    file.write_bytes(b"some words\n" * 1_600_000)
    assert_refused_cheaply(file, "no rows of dates and values follow")


def test_an_archive_is_measured_before_it_is_held(file, monkeypatch):
    monkeypatch.setattr(limits, "MOST_STEPS", 5_000_000)
    file.write_bytes(gzip.compress(ROWS * 1000) * 200)
    assert_refused_cheaply(file, "limit of 5,000,000 lines")


def test_a_spreadsheets_million_empty_rows_are_no_fault(file):
    file.write_bytes(TABLE + b"2001-02-20,\n" + b",\r\n" * 2**20)
    assert_array_equal(read_record(file).rain, [*DAYS.day, np.nan])


def test_a_fine_step_over_centuries(file, tmp_path):
    days = ["1800-01-01", "1800-01-02", "2100-01-01", "2100-01-02"]
    minutes = [f"m{minute}" for minute in range(1440)]
    pd.DataFrame(1, pd.Index(days, name="date"), minutes).to_csv(file)
    with pytest.raises(StorageError, match="time steps pass the limit of 30,000,000"):
        read_record(file, columns={"rain": minutes})
    pd.DataFrame(1, pd.Index(days, name="date"), ["rain"]).to_csv(file)
    (seconds := tmp_path / "pet").write_text(
        "time,wind\n1800-01-01 00:00:00,1\n1800-01-01 00:00:01,1\n"
    )
    assert_refused_cheaply([file, seconds], "time steps pass the limit of 30,000,000")


def workbook(file, *, stray=None, formatted=None, elsewhere=None):
    with xlsxwriter.Workbook(file) as book:
        sheet, notes = book.add_worksheet("data"), book.add_worksheet("notes")
        sheet.write_column(0, 0, ["date", *DAYS.strftime("%Y-%m-%d")])
        sheet.write_column(0, 1, ["rain", *DAYS.day])
        if stray:
            sheet.write(stray, "x")
        if formatted:
            sheet.write_blank(formatted, None, book.add_format({"bold": True}))
        if elsewhere:
            notes.write(elsewhere, "x")
    return file


@pytest.mark.parametrize("cell", ["P1048576", "XFD400"])
def test_a_stray_cell_is_named(cell, file):
    assert_refused_cheaply(workbook(file, stray=cell), f'sheet "data" reaches to {cell}, beyond')


def test_cells_that_are_never_read_are_no_fault(file):
    assert_array_equal(read_record(workbook(file, formatted="XFD1048576")).rain, DAYS.day)
    assert_refused_cheaply(workbook(file, elsewhere="P1048576"), 'sheet "notes" reaches')
    assert_array_equal(read_record(file, sheet="data").rain, DAYS.day)


def test_a_stray_cell_in_an_old_workbook(file):
    dimensions = struct.pack("<HHIIHHH", 0x200, 14, 0, 65536, 0, 256, 0)
    file.write_bytes(b"\xd0\xcf\x11\xe0" + dimensions)
    assert_refused_cheaply(file, "reaches to IV65536")


def netcdf(file, times, *, written=True, **others):
    """Other variables are only declared: each by its type and the sizes of its dimensions."""
    with netCDF4.Dataset(file, "w") as data:
        data.createDimension("time", times)
        time = data.createVariable("time", "i4", ["time"], zlib=True)
        time.units = "days since 2001-01-01" if written else "seconds since 2001-01-01"
        if written:
            time[:] = np.arange(times)
        for name, (kind, sizes) in ({"rain": ("f4", {"time": times})} | others).items():
            for dim in sizes.keys() - data.dimensions.keys():
                data.createDimension(dim, sizes[dim])
            fill = None if kind is str else np.nan
            data.createVariable(name, kind, list(sizes), zlib=kind is not str, fill_value=fill)
    return file


@pytest.mark.parametrize("read", [read_record, read_replicates])
@pytest.mark.parametrize(
    ("times", "others", "message"),
    [
        (4 * 10**9, {}, "time has a dimension of 4,000,000,000, past the limit"),
        (29_000_000, {}, "declares 29,000,000 times"),
        (50, {"x": ("f8", {"x": 4 * 10**9})}, "x has a dimension of 4,000,000,000"),
        (50, {"x": (str, {"x": 29_000_000})}, "x holds 29,000,000 texts"),
    ],
)
def test_netcdf_that_declares_too_much(times, others, message, read, file):
    assert_refused_cheaply(netcdf(file, times, written=times < 100, **others), message, read)


def test_netcdf_with_a_chunk_for_each_step(file):
    rain = np.random.default_rng(1).random((5000, 1))
    data = xr.Dataset(
        {"rain": (("time", "site"), rain)}, {"time": pd.date_range("2001", None, 5000)}
    )
    data.to_netcdf(file, unlimited_dims=["time"], encoding={"rain": {"chunksizes": (1, 1)}})
    assert_array_equal(read_record(file).rain, rain[:, 0])


@pytest.mark.parametrize(
    ("size", "chunk", "message"),
    [
        (4 * 10**9, 10**6, "a dimension of 4,000,000,000"),
        (29_000_000, 10**5, "declares 29,000,000 times"),
        (50, 10**9, "chunks of 8,000 MB"),
        (10**7, 1, "10,000,000 chunks"),
    ],
)
def test_zarr_that_declares_too_much(size, chunk, message, file):
    group, form = zarr.open_group(file), {"dtype": "i8", "dimension_names": ["time"]}
    for name, units in {"time": "seconds since 2001-01-01", "rain": "mm"}.items():
        group.create_array(
            name, shape=(size,), chunks=(chunk,), attributes={"units": units}, **form
        )
    assert_refused_cheaply(file, message)


def test_parquet_that_unpacks_to_too_much(file, monkeypatch):
    notes = pa.DictionaryArray.from_arrays(np.zeros(20_000, "i4"), ["x" * 100_000])
    table = pa.table({"date": np.arange(20_000).astype("datetime64[D]"), "note": notes})
    parquet.write_table(table, file, store_schema=False)
    assert_refused_cheaply(file, "limit of 1,000 MB")
    monkeypatch.setattr(limits, "MOST_STEPS", 10_000)
    assert_refused_cheaply(file, "20,000 time steps pass the limit")


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"rain": ("f4", {"member": 99_000, "time": 1000})}, "nan .* replicate number 99000"),
        ({"rain": ("f4", {"member": 10**7, "time": 1000})}, "days of rain pass the limit"),
        ({"pet": ("f4", {"x": 10**7, "time": 1000})}, "pet lies along x"),
    ],
)
def test_replicates_that_are_only_declared(others, message, file):
    assert_refused_cheaply(netcdf(file, 1000, **others), message, read_replicates)


def test_replicates_in_text_past_a_limit(file):
    days = pd.date_range("2001", periods=9900)
    diagonal = "".join(f"{day:%Y-%m-%d},{n},1\n" for n, day in enumerate(days)).encode()
    for content, message in [
        (b"," * 2_000_000, "limit of 30,000 columns"),
        (WIDE_HEADER + ROWS * 800, "5,000,000 empty cells"),
        (b"date,member,rain\n" + diagonal, "replicate number 1 has no row for 2001-01-02"),
        (b"date,member,rain\n2001-01-01," + b"x" * 201 + b",1\n", "line 2 has a replicate of over"),
    ]:
        file.write_bytes(content)
        assert_refused_cheaply(file, message, read_replicates)


@pytest.mark.parametrize("ending", ["nc", "csv"])
def test_exported_replicates_read_back(ending, tmp_path):
    rain = np.random.default_rng(1).random((2, 3, len(DAYS))).round(3)
    axes = {"catchment": ["b", "a"], "member": [0, 1, 2], "time": DAYS}
    write_table(xr.Dataset({"rain": (list(axes), rain)}, axes), path := tmp_path / f"r.{ending}")
    data = read_replicates(path)
    assert_array_equal(data.rain, rain)
    assert_array_equal(data.time, DAYS)
    assert data.attrs["catchments"] == ["b", "a"]


def test_a_table_of_catchments_past_a_limit(file):
    file.write_bytes(b"name,file\n" + b"a,b\n" * 1_100_000)
    assert_refused_cheaply(file, "limit of 100,000 catchments", listing_bytes)
    header = b"file" + b"".join(b",c%d" % n for n in range(900))
    with pytest.raises(StorageError, match="over 5,000,000 cells"):
        read_listing(header + b"\na.csv" * 99_000)


def test_netcdf_is_exported_in_whole_chunks(tmp_path, monkeypatch):
    """A chunk that two blocks share is packed twice, so time would grow as members squared."""
    from gilgai.storage.exports import netcdf as writer

    blocks, every_block = [], writer._blocks
    monkeypatch.setattr(writer, "_VALUES_AT_ONCE", 700)
    monkeypatch.setattr(writer, "_CHUNK_VALUES", 160)
    monkeypatch.setattr(writer, "_blocks", lambda *a: blocks.append(a[1]) or every_block(*a))
    runoff = np.random.default_rng(1).random((2, 31, 50))
    write_table(xr.Dataset({"q": (["catchment", "member", "t"], runoff)}), tmp_path / "q.nc")
    with netCDF4.Dataset(tmp_path / "q.nc") as data:
        assert (data["q"].chunking(), blocks) == ([1, 3, 50], [[1, 12, 50]])
        assert_array_equal(data["q"][:], runoff)
