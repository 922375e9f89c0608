"""Headers and codes in a table of catchments."""

import numpy as np
import pytest
from support.grids import read
from support.jobs import write_record

from gilgai.jobs.errors import JobError


@pytest.fixture
def listed(tmp_path):
    write_record(tmp_path / "creek.csv", rain=[9.0, 0, 4], flow=[100.0, 50, 150])

    def of(text):
        (tmp_path / "all.csv").write_text(text)
        return read(all={"table": tmp_path / "all.csv", "units": {"flow": "ML/d"}})

    return of


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Area Km2", "100"),
        ("area\N{NO-BREAK SPACE}km2", "100"),
        ("Catchment area (km²)", "100"),
        ("AREA_SQKM", "100"),
        ("Area [ha]", '"10,000.0"'),
        ("area_m2", "1e8"),
        ("Drainage area (sq. mi)", "38.610215854"),
    ],
)
def test_an_area_is_known_however_it_is_headed(listed, header, cell):
    found = listed(f"Name,File,{header}\nash,creek.csv,{cell}\n")
    np.testing.assert_allclose(found.datasets["ash"]["flow"], [1, 0.5, 1.5])


def test_coordinates_are_known_and_an_exact_header_wins(listed):
    found = listed("file,Lat,Long (°E),Elevation (ft),elevation\ncreek.csv,-35,-99,7,300\n")
    about = found.datasets["creek"].attrs
    assert (about["latitude"], about["longitude"], about["elevation"]) == (-35, -99, 300)
    assert found.attributes["creek"]["Lat"] == -35


def test_doubtful_areas_are_named(listed):
    assert "the column Area has no unit" in listed("file,Area\ncreek.csv,100\n").warnings[0]
    with pytest.raises(JobError, match="'Area ha' and 'Area Km2' could both be area_km2"):
        listed("file,Area ha,Area Km2\ncreek.csv,1,2\n")


@pytest.mark.parametrize("code", ["-99", "-99.0", "-99.9", "-9.999", "-999", "-9999"])
def test_a_code_is_a_missing_attribute(listed, code):
    found = listed(
        "name,file,elevation,forest,outlet_lon,balance\n"
        f"a,creek.csv,{code},{code},-99,-99\nb,creek.csv,20,0.3,12,-140\n"
    )
    assert found.attributes["a"] == {"outlet_lon": -99, "balance": -99}
    assert found.attributes["b"]["forest"] == 0.3


def test_the_height_of_wind_is_a_key(listed, tmp_path):
    write_record(tmp_path / "windy.csv", rain=[9.0, 0, 4], wind=[3, 2, 4])
    assert listed("file,Wind height (m)\nwindy.csv,10\n").datasets["windy"].wind_height == 10
