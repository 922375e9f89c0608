"""Published records, which are not shipped, against their known annual means."""

import pytest
from support.published import RECORDS

from gilgai.storage import read_record
from gilgai.storage.records.summary import describe_record


@pytest.mark.parametrize(("name", "options", "means", "gaps"), RECORDS, ids=[r[0] for r in RECORDS])
def test_annual_means(outside, name, options, means, gaps):
    summary = describe_record(read_record(outside(f"data/{name}"), **options))
    found = {variable.name: variable for variable in summary.variables}
    read = [found[name].annual_mean if name in found else None for name in ("rain", "pet", "flow")]
    assert read == pytest.approx(means, abs=0.6)
    assert (found["flow"].missing_count if "flow" in found else None) == gaps
    assert summary.warnings == []


def test_tabs_among_blanks(outside):
    forcing = read_record(outside("data/catchments/01031500_lump_cida_forcing_leap.txt"))
    assert list(forcing) == ["rain", "tmin", "tmax", "vapour_pressure", "solar_radiation"]
    rain = forcing.rain.sel(time=slice("1980-10-01", None))
    assert 365.25 * float(rain.mean()) == pytest.approx(1270, abs=0.6)


def test_undated_rows_at_the_end(outside):
    record = read_record(outside("data/catchments/t_cotter.csv"), columns={"tmax": 1})
    assert record.sizes["time"] == 15339
    assert record.tmax.missing_count == 0


@pytest.mark.parametrize(
    ("name", "first", "days", "variable", "gaps"),
    [
        ("410730_daily_ts_201510.csv", "1963-07-05", 18808, "flow", 33),
        ("australia_sample.csv", "2010-01-01", 3, "flow", 0),
        ("silo_patched_point_8137.csv", "2021-06-01", 31, "pet", 0),
        ("silo_patched_point_8137.met", "2021-01-01", 365, "pan", 0),
        ("silo_data_drill_one_day.csv", "2021-06-01", 1, "rain", 0),
        ("bom_daily_rainfall_invented.csv", "2001-01-01", 12, "rain", 6),
        ("RDB1Example.txt", "2012-09-01", 31, "flow", 0),
        ("USC00411885.dly", "1912-01-01", 912, "rain", 912 - 30),
        ("01022500_streamflow_qc.txt", "2000-01-01", 1096, "flow", 0),
        ("01022500_lump_cida_forcing_leap.txt", "2000-01-01", 1461, "rain", 0),
        ("06332515_streamflow_qc.txt", "1980-01-01", 12784, "flow", 84),
        ("test_file_grdc_Q_Day.Cmd.txt", "1942-12-30", 33, "flow", 0),
    ],
)
def test_downloads_need_no_keys(outside, name, first, days, variable, gaps):
    record = read_record(outside(f"data/formats/{name}"))
    assert (str(record.time.values[0])[:10], record.sizes["time"]) == (first, days)
    assert record[variable].missing_count == gaps
    assert record[variable].units in ("mm", "ML")


def test_two_silo_layouts_agree(outside):
    june, year = (
        read_record(outside(f"data/formats/silo_patched_point_8137.{end}"))
        for end in ("csv", "met")
    )
    for name in year:
        assert year[name].sel(time=june.time).values == pytest.approx(june[name].values), name
