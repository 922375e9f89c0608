"""Telling columns apart in tables of no known layout."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support.downloads import NAN, rows

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError


def daily(header, *cells, titles=""):
    return titles + rows(f"date,{header}", "2001-01-{d},{}", cells)


@pytest.mark.parametrize(
    ("header", "unit", "cell", "name", "expected"),
    [
        ("pr", "kg m-2 s-1", 1e-4, "rain", 8.64),
        ("precipitation_flux", "kg/m2/s", 1e-4, "rain", 8.64),
        ("Total Precip", "m of water equivalent", 0.002, "rain", 2),
        ("Niederschlag", "1/10 mm", 25, "rain", 2.5),
        ("Daily rainfall total", "hundredths of an inch", 50, "rain", 12.7),
        ("evspsblpot", "kg m**-2 s**-1", 5e-5, "pet", 4.32),
        ("et_morton_wet", "mm", 4, "pet", 4),
        ("Mean daily discharge", "cubic metres per second", 1, "flow", 86.4),
        ("tas", "K", 283.15, "temperature", 10),
        ("t2m", "K", 283.15, "temperature", 10),
        ("tasmin", "degrees_Celsius", 3, "tmin", 3),
        ("tasmax", "0.1 °C", 142, "tmax", 14.2),
        ("temperature_2m_max", "°C", 14, "tmax", 14),
        ("d2m", "K", 278.15, "dew_point", 5),
        ("hurs", "%", 70, "relative_humidity", 70),
        ("ps", "Pa", 98500, "pressure", 98.5),
        ("sp", "Pa", 98500, "pressure", 98.5),
        ("rsds", "W m-2", 200, "solar_radiation", 200),
        ("ssrd", "J m**-2", 8.64e6, "solar_radiation", 100),
        ("Solar", "langley", 500, "solar_radiation", 500 * 41840 / 86400),
        ("sfcWind", "m s-1", 3, "wind", 3),
        ("Wind", "m/sec", 3, "wind", 3),
        ("Wind", "metres per second", 3, "wind", 3),
        ("Wind", "km/hour", 18, "wind", 5),
        ("Wind", "m/s at 10 m", 3, "wind", 3),
        ("Wind at 10 m", "m/s", 3, "wind", 3),
        ("Avg wind speed", "kts", 9, "wind", 4.63),
        ("u10", "m s**-1", 3, "wind", 3),
        ("P", "hPa", 985, "pressure", 98.5),
        ("Q", "J/cm2", 864, "solar_radiation", 100),
        ("RH", "mm", 3, "rain", 3),
    ],
)
def test_names_and_units(saved, header, unit, cell, name, expected):
    record = read_record(saved(daily(f"{header} ({unit})", cell, cell)))
    assert list(record) == [name]
    assert_allclose(record[name], expected)


def test_the_same_names_serve_for_arrays():
    def series(value, units):
        return "time", [value] * 2, {"units": units}

    data = xr.Dataset(
        {"hurs": series(70.0, "%"), "u10": series(3.0, "m s**-1"), "v10": series(-4.0, "m s**-1")},
        {"time": pd.date_range("2001", periods=2)},
    )
    record = read_record(data)
    assert_allclose([record.relative_humidity, record.wind], [[70, 70], [5, 5]])


@pytest.mark.parametrize(
    "header",
    [
        *("Water temp (degC)", "Temp at 0.5 m (degC)", "wind_speed_10m_max (km/h)", "P total"),
        *("Wind direction", "Sea level pressure (hPa)", "tx", "srad (W/m2)"),
    ],
)
def test_other_quantities_are_named_and_left(saved, header):
    record = read_record(saved(daily(f"flow (mm),{header}", "1,2", "1,2")))
    assert (list(record), record.warnings) == (["flow"], [])
    assert f"Ignored columns: {header}." in record.notes


def test_a_plain_header_wins_and_the_other_is_warned_of(saved):
    record = read_record(saved(daily("rain,Total rain,Rain flag", "1,1,1", "2,3,1")))
    assert_allclose(record.rain, [1, 2])
    assert record.warnings[0].startswith('"Total rain" may hold water')


def test_every_unused_column_is_named(saved):
    names = [f"c{n}" for n in range(40)]
    record = read_record(saved(daily(",".join(["rain", *names]), *[",".join("1" * 41)] * 2)))
    assert f"Ignored columns: {', '.join(names)}." in record.notes


def test_precipitation_includes_the_snow(saved):
    text = daily("Rain (mm),Snow (cm),Total Precip (mm)", "1,0,1", "0,3,3")
    assert_allclose(read_record(saved(text)).rain, [1, 3])
    assert "SNOW" in read_record(saved(daily("Precip (mm),SNOW", "1,0", "3,30"))).warnings[0]


def test_snow_that_rain_may_include_is_asked_about(saved):
    path = saved(daily("Rain (mm),Snow (mm)", "1,0", "4,3", "8888,1"))
    with pytest.raises(StorageError, match=r'snow.*rain = "Rain \+ Snow".*rain = "Rain \(mm\)"'):
        read_record(path)
    assert_allclose(
        read_record(path, columns={"rain": "Rain + Snow"}, missing=8888).rain, [1, 7, NAN]
    )
    with pytest.raises(StorageError, match="Add a column named precipitation"):
        read_record(saved(daily("Rainfall (mm),Snowfall (cm)", "1,0", "0,3")))
    assert read_record(saved(daily("Rain,Snow", "1,0", "2,0"))).warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "date,rain\n# units,in\n2001-01-12,1\n2001-01-13,2",
        "# date,rain\n# yyyy-mm-dd,[in]\n#\n2001-01-12,1\n2001-01-13,2",
        "date rain\n# in\n2001-01-12 1\n2001-01-13 2",
        "date,rain,pet\n# in,in\n2001-01-12,1,0\n2001-01-13,2,0",
        "date,rain,pet\n#,#in,#in\n2001-01-12,1,0\n2001-01-13,2,0",
        daily("rain,pet", "1,0", "2,0", titles="# Units: -, in, in\n# Made up\n"),
        daily("P,E", "1,0", "2,0", titles="# P and E are in inches\n"),
        ",in\ndate,rain\n2001-01-12,1\n2001-01-13,2",
        daily("rain", 1, 2, titles="Daily rainfall (inches) at Wattle Flat\n"),
        daily("P", 1, 2, titles="# P: precipitation in inches\n"),
        daily("rain", 1, 2, titles="# Units: inches\n"),
        daily("Value", 1, 2, titles="Daily rainfall in inches\n"),
        daily("RH", 1, 2, titles="# RH = rainfall (in), T = temperature (F)\n"),
        daily("Value,Unit", "1,in", "2,in", titles="Rainfall\n"),
    ],
    ids=range(14),
)
def test_a_unit_outside_the_header(saved, text):
    assert_allclose(read_record(saved(text)).rain, [25.4, 50.8])


@pytest.mark.parametrize(
    "titles",
    [
        "Rain gauge elevation (m),412\n",
        "# Rain in Cumbria\n",
        "Rain and river level (cm)\n",
        "Gauge height,m\n",
        "# Rain gauge: 8 in, at 412 m\n",
        "# rain, in, and out\n",
    ],
)
def test_a_title_that_gives_no_unit(saved, titles):
    assert_allclose(read_record(saved(daily("rain", 1, 2, titles=titles))).rain, [1, 2])


def test_a_jobs_unit_overrules_a_title(saved):
    path = saved(daily("rain", 1, 2, titles="Rainfall (inches), since converted\n"))
    assert_allclose(read_record(path, units={"rain": "mm"}).rain, [1, 2])


@pytest.mark.parametrize(
    ("legend", "read"),
    [
        ("Q : global radiation (in J/cm2)", {"rain", "solar_radiation"}),
        ("Q = quality flag of the rain", {"rain"}),
        ("Q : water level (cm)", {"rain"}),
        ("Q : mean discharge at the level gauge (m3/s)", {"rain", "flow"}),
    ],
)
def test_a_legend_says_what_a_symbol_is(saved, legend, read):
    assert {*read_record(saved(daily("rain,Q", "1,864", "2,864", titles=f"# {legend}\n")))} == read


@pytest.mark.parametrize(
    ("header", "good", "infill", "titles"),
    [
        ("Quality", "gauged", "Infilled", ""),
        ("flow_source", "not infilled", "modelled", ""),
        ("is_infilled", "0", "1", ""),
        ("QCode", "10", "300", ""),
        ("Flag", "A", "M", "# Flags: A = good, M = modelled\n"),
        ("Code", "1", "77", "# 1 - Good\n# 77 - Gap filled from a model\n"),
    ],
)
def test_infilled_flow_is_no_reading(saved, header, good, infill, titles):
    path = saved(
        daily(f"Flow (mm),{header}", f"1,{good}", f"2,{infill}", f"3,{good}", titles=titles)
    )
    assert_allclose(read_record(path).flow, [1, NAN, 3])
    assert_allclose(read_record(path, drop_quality=[]).flow, [1, 2, 3])


@pytest.mark.parametrize(
    "text",
    [
        "Year,DOY,rain\n2000,60,1\n2000,61,2",
        "year,day,rain\n2000,60,1\n2000,61,2",
        "YYYY,MM,DD,rain\n2000,2,29,1\n2000,3,1,2",
        "Nr,Stamp,rain\n19990101,20000229,1\n19990101,20000301,2",
        "Time,rain\n00:00:00 29/02/2000,1\n00:00:00 01/03/2000,2",
        '"date" "rain"\n"1" 2000-02-29 1\n"2" 2000-03-01 2',
        "Site,Date,rain\nFlat, North,2000-02-29,1\nFlat, North,2000-03-01,2",
        "Date,Site,rain,\n2000-02-29,Flat, North,1\n2000-03-01,Flat, North,2",
        "Date,rain\n2000-02-29,1,Gauge moved\n2000-03-01,2",
    ],
    ids=range(9),
)
def test_dates_and_extra_cells(saved, text):
    record = read_record(saved(text))
    assert record.time.values[0] == np.datetime64("2000-02-29")
    assert_allclose(record.rain, [1, 2])


def test_a_decimal_comma_is_not_taken_for_a_note(saved):
    with pytest.raises(StorageError, match=r"line 3.*has 4 cells"):
        read_record(saved(daily("rain,remark", "1,dry day", "2,5,heavy rain")))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (
            daily("lon,station,year,T_soil,gauge", "90.7,9,2001,-1,0", "90.7,9,2001,0,2"),
            'rain = "gauge"',
        ),
        (daily("level,outlet (m3/s)", "0,1", "1,2"), 'flow = "outlet (m3/s)"'),
        (daily("PARAM,longitude,air (degF)", "1,0,0", "2,9,31"), "None looks like rain"),
        ("9,2001,1,12,0\n9,2001,1,13,2", "year = 2, month = 3, day = 4"),
        ("a,b,rain\n2001,59,0\n2001,60,2", 'time = ["a", "b"] } and date_format = "%Y %j"'),
        ("station,rain\n99901,0\n99901,2", "None holds dates"),
    ],
    ids=range(6),
)
def test_only_a_sane_column_is_suggested(saved, text, advice):
    with pytest.raises(StorageError) as caught:
        read_record(saved(text))
    assert advice in str(caught.value)


def test_a_trace_of_rain_is_no_gap(saved):
    path = saved(daily("rain", 1, "T", "trace"))
    assert_allclose(read_record(path).rain, [1, 0, 0])
    assert_allclose(read_record(path, missing="T").rain, [1, NAN, 0])


def test_snow_that_lies_is_never_added_to_rain(saved):
    pack = [f"1,{depth}" for depth in (0, 50, 52, 52, 51, 55, 54, 50)]
    record = read_record(saved(daily("Rain (mm),Snow (mm water)", *pack)))
    assert_allclose(record.rain, 1)
    assert "Snow" in record.warnings[0]
    with pytest.raises(StorageError, match="snow"):
        read_record(saved(daily("Rain (mm),SWE (mm)", "0,3", "1,0", "0,2")))


def test_a_steady_p_is_no_rain(saved):
    assert list(read_record(saved(daily("P,RH", "1013,80", "1009,70", "1001,75")))) == [
        "relative_humidity"
    ]
