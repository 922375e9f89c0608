"""Tables as people and loggers write them, with codes and units in odd places."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError

NAN = np.nan


def daily(header, *cells, first=1):
    rows = (f"2001-01-{day:02},{cell}\n" for day, cell in enumerate(cells, first))
    return f"{header}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("title", "code"),
    [
        ("# Missing value: 888", 888),
        ("NODATA_value = 9999", 9999),
        ("# 99.9 = no data", 99.9),
        ("Missing data are shown as -777.", -777),
    ],
)
def test_a_title_gives_the_code_for_gaps(saved, title, code):
    record = read_record(saved(daily(f"{title}\ndate,rain (mm)", 1, code, 3)))
    assert_allclose(record.rain, [1, NAN, 3])


@pytest.mark.parametrize("title", ["# Missing days: 12", "# 9 = missing", "# Missing: 99"])
def test_a_count_or_a_quality_code_is_no_code_for_gaps(saved, title):
    record = read_record(saved(daily(f"{title}\ndate,rain (mm)", 12, 9, 99)))
    assert_allclose(record.rain, [12, 9, 99])


@pytest.mark.parametrize(
    ("name", "code"), [("rain", 999.9), ("rain", 99.99), ("rain", 888), ("flow", 9999)]
)
def test_an_unexplained_code_is_refused(saved, name, code):
    path = saved(daily(f"date,{name}", 5, code, 0, 3, code, 2, code, 1))
    with pytest.raises(StorageError, match=rf"like a code.*missing = \[{code}\]"):
        read_record(path)
    assert read_record(path, missing=[code])[name].sum() == 11


def test_one_storm_may_look_like_a_code(saved):
    assert read_record(saved(daily("date,rain", 5, 99.9, 0, 3))).rain.max() == 99.9


@pytest.mark.parametrize(
    ("title", "factor"),
    [
        ("# rain in tenths of a millimetre", 0.1),
        ("Rainfall 2001 (inches)", 25.4),
        ("Daily rainfall at Wattle Flat, 2001 (inches)", 25.4),
        ("Rainfall recorded at Wattle Flat in inches", 25.4),
        ("Rainfall at Wattle Flat and evaporation (inches)", 1),
    ],
)
def test_a_title_gives_the_unit_after_a_place_or_a_year(saved, title, factor):
    record = read_record(saved(daily(f"{title}\ndate,rain", 2, 0, 1)))
    assert_allclose(record.rain, [2 * factor, 0, factor])


def test_columns_give_the_units(saved):
    text = daily("date,rain,unit,flow,tmax,flow units", "1,in,2,20,m3/s", "0,in,1,21,m3/s")
    record = read_record(saved(text), area_km2=86.4)
    assert_allclose([record.rain, record.flow], [[25.4, 0], [2, 1]])
    with pytest.raises(StorageError, match='"rain" is given in "in", "mm"'):
        read_record(saved(daily("date,rain,unit", "1,in", "0,mm")))


def test_a_change_of_station_is_warned_of(saved):
    record = read_record(saved(daily("date,station,rain", "A,1", "A,0", "B,2")))
    assert 'stations "A", "B"' in record.warnings[0]


def test_joined_files_may_repeat_their_header_but_not_change_it(saved):
    first = daily("# Units: mm\ndate,rain", 1, 0)
    record = read_record(saved(first + daily("# Units: mm\ndate,rain", 3, 2, first=3)))
    assert_allclose(record.rain, [1, 0, 3, 2])
    for header in ("# Units: in\ndate,rain", "date,pet"):
        with pytest.raises(StorageError, match="cannot be read as a date"):
            read_record(saved(first + daily(header, 3, 2, first=3)))


def test_a_header_is_not_its_own_legend(saved):
    record = read_record(saved(daily("Data,Chuva (mm),Temperatura máxima (°C)", "1,30", "0,31")))
    assert_allclose([record.rain, record.tmax], [[1, 0], [30, 31]])


def test_a_monsoon_in_whole_millimetres_is_read():
    days = pd.date_range("2001", periods=730)
    rain = np.random.default_rng(0).gamma(1.2, 40, 730).round() * days.month.isin([6, 7, 8, 9])
    assert_allclose(read_record(pd.DataFrame({"rain (mm)": rain}, days)).rain, rain)


def test_a_logger_stamps_the_end_of_each_day(saved):
    header = (
        '"TOA5","Flat","CR1000","1","CR1000.Std.32","CPU:a.CR1","1","Daily"\n'
        '"TIMESTAMP","RECORD","Rain_in_Tot","AirTC_Avg"\n"TS","RN","inch","Deg C"\n'
        '"","","Tot","Avg"\n'
    )
    rows = (f'"2001-01-0{day} 00:00:00",{day},{day % 2},12\n' for day in (2, 3, 4))
    record = read_record(saved(header + "".join(rows)))
    assert record.time[0] == np.datetime64("2001-01-01")
    assert_allclose([record.rain, record.temperature], [[0, 25.4, 0], [12, 12, 12]])


@pytest.mark.parametrize(
    "header", ["date,Observation station,Precipitation amount [mm],x", "time,station,rr,tlmax"]
)
def test_an_agency_marks_a_dry_day_by_minus_one(saved, header):
    assert_allclose(read_record(saved(daily(header, "7,-1,5", "7,2.5,6"))).rain, [0, 2.5])


def test_minus_one_of_an_unknown_source_may_be_dry(saved):
    with pytest.raises(StorageError, match=r"replace it by 0.*missing = \[-1\]"):
        read_record(saved(daily("date,rain", -1, 2.5)))


def test_an_earth_engine_export_takes_the_units_given(saved):
    header = "date,total_precipitation_sum,temperature_2m"
    path = saved(daily(header, "0.002,283.15", "0,284.15"))
    record = read_record(path, units={"rain": "m", "temperature": "K"})
    assert_allclose([record.rain, record.temperature], [[2, 0], [10, 11]])


def test_a_short_year_and_its_day_are_offered(saved):
    path = saved("date,rain\n15001,1\n15002,0\n15003,2\n")
    with pytest.raises(StorageError, match='date_format = "%y%j"'):
        read_record(path)
    assert read_record(path, date_format="%y%j").time[0] == np.datetime64("2015-01-01")


@pytest.mark.parametrize("note", ["# rainfall in inches", "Note: all values are in inches"])
def test_a_footnote_gives_the_unit(saved, note):
    assert_allclose(read_record(saved(daily("date,rain", 1, 0) + note)).rain, [25.4, 0])


def test_a_title_gives_the_unit_of_all_temperatures(saved):
    text = daily("# Temperatures in Fahrenheit\ndate,Temp (min),Temp (max)", "14,32", "32,50")
    record = read_record(saved(text))
    assert_allclose([record.tmin, record.tmax], [[-10, 0], [0, 10]], atol=1e-9)


@pytest.mark.parametrize("header", ["Rain (in.)", 'Rain (")', "RainInches"])
def test_spellings_of_inches(saved, header):
    record = read_record(saved(daily(f"date,{header}", 1, 0)), columns={"rain": header})
    assert_allclose(record.rain, [25.4, 0])


def test_a_pan_in_brackets_is_not_potential_evaporation(saved):
    assert list(read_record(saved(daily("date,Evaporation (Class A pan)", 4, 5)))) == ["pan"]
