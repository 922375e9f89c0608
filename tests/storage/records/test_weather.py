"""Humidity, pressure, wind and radiation in records."""

import numpy as np
import pytest

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError
from gilgai.storage.records.summary import describe_record


def read(tmp_path, header, *cells, **options):
    rows = [f"2001-01-01 {6 * row:02}:00,1,{cell}" for row, cell in enumerate(cells)]
    (tmp_path / "record.csv").write_text("\n".join([f"time,rain (mm),{header}", *rows]))
    return read_record(tmp_path / "record.csv", **options)


@pytest.mark.parametrize(
    ("header", "name", "expected", "units"),
    [
        ("Dew point (°F)", "dew_point", -160 / 9 + 5, "degC"),
        ("RH (%)", "relative_humidity", 9, "%"),
        ("relhum_perc", "relative_humidity", 9, "%"),
        ("rh", "relative_humidity", 9, "%"),
        ("vp(Pa)", "vapour_pressure", 0.009, "kPa"),
        ("airpressure_hPa", "pressure", 0.9, "kPa"),
        ("windspeed_ms", "wind", 9, "m/s"),
        ("wind [m s-1]", "wind", 9, "m/s"),
        ("Wind (km/h)", "wind", 2.5, "m/s"),
        ("solarrad_Wm2", "solar_radiation", 9, "W/m2"),
        ("solar (W/m²)", "solar_radiation", 9, "W/m2"),
        ("Rs (MJ m-2 d-1)", "solar_radiation", 9e6 / 86400, "W/m2"),
        ("net radiation (MJ/m2)", "net_radiation", 9e6 / 21600, "W/m2"),
    ],
)
def test_plain_headers_and_units(tmp_path, header, name, expected, units):
    series = read(tmp_path, header, 9, 9)[name]
    assert series.values == pytest.approx(expected)
    assert series.attrs["units"] == units


def test_a_daily_mean_is_repeated_not_shared_out(tmp_path):
    record = read(tmp_path, "net_radiation (MJ/m2)", -8.64, "", "", "", steps={"net_radiation": 1})
    np.testing.assert_allclose(record["net_radiation"], -100)
    assert describe_record(record).variables[-1].annual_mean == pytest.approx(-100)


@pytest.mark.parametrize(
    ("header", "cell", "name", "message"),
    [
        ("radiation", 9, "solar_radiation", 'units = { solar_radiation = "W/m2" }'),
        ("pressure (m)", 9, "pressure", "not a unit of pressure"),
        ("wind", -1, "wind", "cannot be negative"),
        ("wind,ws", "1,2", "wind", "ambiguous|Several columns"),
    ],
)
def test_an_unreadable_column_is_refused_only_if_the_job_mentions_it(
    tmp_path, header, cell, name, message
):
    record = read(tmp_path, header, cell, cell)
    assert list(record) == ["rain"]
    assert any(part in note for note in record.attrs["notes"] for part in message.split("|"))
    with pytest.raises(StorageError, match=message):
        read(tmp_path, header, cell, cell, fill={name: "interpolate"})
