"""Stamps that end their steps, rows that repeat, and copies that keep a record's conventions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import layouts

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError

FLOW = [1.2, 1.1, 1.9, 1.6, 1.4, 9.5, 4.3, 2.6, 1.9, 1.5]
RAIN = [0, 3.2, 11.4, 0, 0.6, 27, 5.8, 0, 0, 2]
BUREAU_RAIN = "\n".join(
    [
        "Year,Month,Day,Rainfall amount (millimetres),"
        "Period over which rainfall was measured (days),Quality",
        *(f"2019,06,{11 + day},{rain},1,Y" for day, rain in enumerate(RAIN)),
    ]
)
HOURS = pd.date_range("2019-06-10 09:00", periods=240, freq="h", name="time")
HOURLY_FLOW = pd.Series(np.where(HOURS == "2019-06-16", 10.0, 1), HOURS, name="flow (m3/s)")


def online(kind, first="2019-06-11 09:00", step="D"):
    """The lines of a Water Data Online file."""
    times = pd.date_range(first, periods=len(FLOW), freq=step).strftime("%Y-%m-%dT%H:%M:00.000")
    return [
        "#parametertype_name;Water Course Discharge",
        "#ts_unitsymbol;cumec",
        "#Timestamp;Value;Quality Code;Interpolation Type",
        *(f"{t}+10:00;{q};10;{kind}" for t, q in zip(times, FLOW, strict=True)),
    ]


@pytest.mark.parametrize(
    ("kind", "first"),
    [
        *((kind, "2019-06-11 09:00") for kind in (104, 206, 604, 704)),
        *((kind, "2019-06-10 09:00") for kind in (103, 205, 603, 703)),
        (603, "2019-06-10 00:00"),
        (604, "2019-06-11 00:00"),
    ],
)
def test_flow_peaks_with_its_rain_whichever_end_is_stamped(saved, kind, first):
    files = [saved("\n".join(online(kind, first))), saved(BUREAU_RAIN)]
    record = read_record(files, area_km2=86.4)
    assert_allclose([record.rain, record.flow], [RAIN, FLOW])


@pytest.mark.parametrize(("kind", "start"), [(102, 9), (603, 9), (604, 8)])
def test_an_hour_starts_before_the_stamp_that_ends_it(saved, kind, start):
    record = read_record(saved("\n".join(online(kind, step="h"))))
    assert record.time[0].dt.hour == start


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (online(503), "line 4: interpolation type 503 is the least or greatest"),
        (online(603)[:8] + online(604)[8:], "line 9: .*604 end at their stamps"),
        ([*online(603), online(603)[-1].replace("1.5", "1.6")], "line 14: .*1.6 here and 1.5"),
        (online(603)[:6] + online(603)[5:6] + online(603)[7:], "line 7: .* repeats"),
        (online(102, "2019-04-07", "h")[:6] + online(102, "2019-04-07", "h")[5:], "clocks went"),
    ],
    ids=["maxima", "mixed", "two values", "mistyped", "daylight saving"],
)
def test_refusals(saved, lines, message):
    with pytest.raises(StorageError, match=message):
        read_record(saved("\n".join(lines)))


@pytest.mark.parametrize("zone", ["+10:00", "+09:30"])
@pytest.mark.parametrize("overlap", [1, 3])
def test_rows_that_repeat_where_two_series_meet_count_once(saved, zone, overlap):
    lines = online(603, "2019-06-11")
    later = [line.replace("+10:00", zone) for line in lines[8 - overlap :]]
    assert_allclose(read_record(saved("\n".join(lines[:8] + later)), area_km2=86.4).flow, FLOW)


def copy_by_inspect(gilgai, path, files, *lines):
    keys = [word for line in lines for word in ("--with", line)]
    status, _, errors = gilgai("inspect", *files, *keys, "--to", path)
    assert status == 0, errors
    return read_record(path)


def assert_same_record(one, other):
    xr.testing.assert_allclose(one, other, rtol=1e-14)
    facts = ("day_starts_at", "dating", "area_km2", "latitude", "longitude", "accept")
    assert [*map(one.attrs.get, facts)] == [*map(other.attrs.get, facts)]
    for name in one:
        for key in ("units", "step_seconds", "height", "missing_count", "filled_count"):
            assert one[name].attrs.get(key) == other[name].attrs.get(key), (name, key)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "nc"])
def test_a_copy_reads_back_as_its_record(gilgai, saved, tmp_path, ending):
    weather = {"wind at 10 m (km/h)": 9.0, "pressure (hPa)": 990.0, "radiation (W/m2)": 190.5}
    hours = HOURLY_FLOW.to_frame().assign(**weather, rh=0.5, tdew=3.0)
    files = [saved(BUREAU_RAIN.replace("11.4", "")), saved(hours.to_csv())]
    lines = ["area_km2 = 86.4", 'fill = { rain = "zero" }', 'accept = ["relative_humidity"]']
    copy = copy_by_inspect(gilgai, tmp_path / f"copy.{ending}", files, *lines)
    keys = {"area_km2": 86.4, "fill": {"rain": "zero"}, "accept": ["relative_humidity"]}
    assert_same_record(copy, read_record(files, **keys))
    assert (copy.day_starts_at, copy.wind.height, copy.rain.step_seconds) == ("09:00", 10, 86400)


@pytest.mark.parametrize("text", [layouts.BUREAU_RAIN, layouts.REFERENCE_STATION, layouts.SILO_CSV])
def test_a_copy_of_an_agencys_file_reads_back(gilgai, saved, tmp_path, text):
    copy = copy_by_inspect(gilgai, tmp_path / "copy.csv", [path := saved(text)])
    assert_same_record(copy, read_record(path))


def test_a_copy_of_rain_to_nine_still_falls_before_its_flood(gilgai, saved, tmp_path):
    copy_by_inspect(gilgai, tmp_path / "copy.csv", [saved(BUREAU_RAIN)])
    record = read_record([tmp_path / "copy.csv", HOURLY_FLOW])
    assert record.flow.idxmax() - record.rain.idxmax() == np.timedelta64(15, "h")
