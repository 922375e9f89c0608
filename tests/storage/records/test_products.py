"""Series with the names and attributes of CF, ERA5, Daymet, AGCD and SILO."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import layouts

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError

STARTS = pd.date_range("2021-03-01", periods=96, freq="h")
SUN = np.maximum(np.sin((STARTS.hour.to_numpy() - 20) * np.pi / 12), 0).round(3)  # at 150°E
RAIN = np.random.default_rng(2).gamma(0.6, 2, 96).round(1) * (np.arange(96) % 19 < 5)
DAYS = pd.date_range("2020-12-25", periods=5)


def dataset(times, axis="time", **variables):
    series = {
        name: (axis, np.broadcast_to(values, len(times)).copy(), {"units": units, **attrs})
        for name, (values, units, *more) in variables.items()
        for attrs in [more[0] if more else {}]
    }
    return xr.Dataset(series, {axis: times})


def era5(is_land):
    def total(amounts):
        return amounts.reshape(-1, 24).cumsum(axis=1).ravel() if is_land else amounts

    return dataset(
        STARTS + pd.Timedelta("1h"),
        "valid_time",
        tp=(total(RAIN / 1000), "m"),
        pev=(total(np.where(SUN > 0, -SUN / 2000, 2e-6)), "m"),
        ssrd=(total(SUN * 800 * 3600), "J m**-2"),
        t2m=(293.15, "K"),
        d2m=(283.15, "K"),
        sp=(98_000.0, "Pa"),
        u10=(-3.0, "m s**-1"),
        v10=(4.0, "m s**-1"),
    ).assign_coords(longitude=150.0)


@pytest.mark.parametrize("is_land", [True, False])
@pytest.mark.parametrize("storage", ["memory", "f4", "packed"])
def test_era5_needs_no_keys(tmp_path, is_land, storage):
    source = data = era5(is_land)
    if storage != "memory":
        encoding = {name: {"dtype": "f4"} for name in data}
        if storage == "packed":
            packing = {"scale_factor": 3.1e-7, "add_offset": 0.01, "_FillValue": -32767}
            encoding["tp"] = {"dtype": "i2", **packing}
        data.expand_dims("latitude").to_netcdf(source := tmp_path / "a.nc", encoding=encoding)
    record = read_record(source)
    assert_array_equal(record.time, STARTS)
    assert_allclose([record.rain, record.pet], [RAIN, SUN / 2], atol=4e-4)
    assert_allclose(record.solar_radiation, 800 * SUN, atol=0.01)
    means = record[["temperature", "dew_point", "pressure", "wind"]].mean().to_dataarray()
    assert_allclose(means, [20, 10, 98, 5])
    assert (record.wind.height, record.solar_noon, record.warnings) == (10, "02:00", [])


def test_era5_land_from_midnight_and_every_six_hours():
    record = read_record(era5(True).isel(valid_time=slice(23, None, 6)), columns={"rain": "tp"})
    assert record.time[0] == STARTS[24]
    assert_allclose(record.rain, RAIN[24:].reshape(-1, 6).sum(axis=1), atol=1e-9)


def test_era5_lands_total_at_midnight_is_the_day_befores():
    data = era5(True)[["tp"]].isel(valid_time=slice(23, None, 24))
    data.tp.attrs["GRIB_iDirectionIncrementInDegrees"] = 0.1
    record = read_record(data)
    assert_array_equal(record.time, STARTS[::24])
    assert_allclose(record.rain, RAIN.reshape(-1, 24).sum(axis=1))


def named(value, units, standard_name, **more):
    return value, units, {"standard_name": standard_name, **more}


def test_standard_names_whatever_the_variables_are_called():
    data = dataset(
        DAYS + pd.Timedelta("12h"),
        a=named(2 / 86400, "kg m-2 s-1", "rainfall_flux"),
        b=named(1 / 86400, "kg m-2 s-1", "snowfall_flux"),
        c=named(283.15, "K", "air_temperature", cell_methods="area: mean time: minimum"),
        d=named(303.15, "K", "air_temperature", long_name="Daily Maximum Air Temperature"),
        e=named(293.15, "K", "air_temperature", long_name="mean of max and min"),
        f=named(0.6, "1", "relative_humidity"),
        g=named(90.0, "%", "relative_humidity", cell_methods="time: maximum"),
        h=named(3.0, "m s-1", "wind_speed"),
        i=named(200.0, "W m-2", "surface_downwelling_shortwave_flux_in_air"),
        j=named(99_000.0, "Pa", "surface_air_pressure"),
    ).assign(layers=(("time", "layer"), np.ones((5, 2))))
    record = read_record(data.assign_coords(height=10.0))
    assert {name: record[name].values[0] for name in record} == pytest.approx(
        {"rain": 3, "tmin": 10, "tmax": 30, "temperature": 20, "relative_humidity": 60}
        | {"wind": 3, "solar_radiation": 200, "pressure": 99}
    )
    assert (record.wind.height, record.wind.column, record.time[0]) == (10, "h", DAYS[0])
    assert {
        "Ignored columns: g.",
        "Ignored variables that are not one series in time: layers.",
    } <= {*record.notes}


@pytest.mark.parametrize(
    ("name", "attrs", "height"),
    [("wind", {"height": "10 m"}, 10), ("wind_3m", {}, 3), ("sfcWind", {}, 10), ("wind", {}, 2)],
)
def test_the_winds_own_height_outranks_the_thermometers(name, attrs, height):
    data = dataset(DAYS, tas=(290.0, "K"), **{name: (3.0, "m s-1", attrs)})
    rain = pd.Series(1.0, DAYS, name="rain")
    assert read_record([rain, data.assign_coords(height=2.0)]).wind.height == height


def test_daymet():
    noons = pd.date_range("2020-12-29 12:00", periods=5).delete(2)
    daylight = {"long_name": "daylight average incident shortwave radiation"}
    data = dataset(
        noons,
        prcp=([1.0, 2, 3, 4], "mm/day"),
        srad=(400.0, "W/m2", daylight),
        dayl=(43200.0, "s"),
        tmax=(9.0, "degrees C"),
    )
    record = read_record(data)
    assert (record.time[0], record.day_starts_at) == (np.datetime64("2020-12-29"), "00:00")
    assert_allclose(record.rain, [1, 2, np.nan, 3, 4])
    assert record.solar_radiation[0] == 200
    assert "solar_radiation" not in read_record(data.drop_vars("dayl"))
    # FAO-56's example 9 has 11.7 hours of daylight at 20°S on 3 September.
    spring = dataset(pd.date_range("2015-09-03", periods=3), srad=(240.0, "W/m2", daylight))
    sunlight = read_record(spring.assign_attrs(latitude=-20)).solar_radiation
    assert sunlight[0] == pytest.approx(117, abs=0.5)


@pytest.mark.parametrize("product", ["AGCD", "AGCD with bounds", "SILO"])
def test_rain_to_nine_meets_flow_to_nine(saved, product):
    ends = pd.date_range("2001-01-12 09:00", periods=3)
    data = dataset(ends, precip=(layouts.RAIN, "mm"))
    if product == "SILO":
        data = dataset(ends.floor("D"), daily_rain=(layouts.RAIN, "mm"))
    elif "bounds" in product:
        data["time_bnds"] = ("time", "bnds"), np.c_[ends - pd.Timedelta("1D"), ends]
        data.time.attrs["bounds"] = "time_bnds"
    record = read_record([data, saved(layouts.REFERENCE_STATION)], area_km2=86.4)
    assert_allclose([record.rain, record.flow], [layouts.RAIN, layouts.FLOW_M3S])
    assert record.day_starts_at == "09:00"


def modelled(calendar):
    times = xr.date_range("2040-02-27 12:00", periods=4, calendar=calendar, use_cftime=True)
    return dataset(times, pr=named(1 / 86400, "kg m-2 s-1", "precipitation_flux"))


def test_a_year_of_365_days_has_a_gap_on_29_february(tmp_path):
    modelled("noleap").to_netcdf(tmp_path / "a.nc")
    assert_allclose(read_record(tmp_path / "a.nc").rain, [1, 1, np.nan, 1, 1])


def test_a_year_of_360_days_is_refused_by_name(tmp_path, saved):
    modelled("360_day").to_netcdf(tmp_path / "a.nc")
    text = "date,rain\n2041-02-28,1\n2041-02-29,0\n2041-02-30,2\n2041-03-01,0\n"
    for source in (tmp_path / "a.nc", modelled("360_day"), saved(text)):
        with pytest.raises(StorageError, match=r"360-day calendar.*climate projection"):
            read_record(source)


def test_steady_hourly_amounts_are_no_running_total():
    hours = pd.date_range("2020-01-01 01:00", periods=72, freq="h")
    amounts = xr.Dataset({"tp": ("time", np.repeat([1e-3, 0, 5e-4], 24), {"units": "m"})})
    assert read_record(amounts.assign_coords(time=hours))["rain"].sum() == pytest.approx(36)


def test_caravans_older_evaporation_has_a_warning_if_it_is_read():
    series = {"total_precipitation_sum": [0, 4, 1], "potential_evaporation_sum": [5, 6, 7]}
    table = pd.DataFrame(series, pd.date_range("2020-01-01", periods=3, name="date"))
    assert "is ERA5-Land's, which is often twice too high" in read_record(table).warnings[0]
    assert not read_record(table, columns={"pet": ""}).warnings
