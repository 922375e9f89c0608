"""Published records, which are not shipped, against their known annual means."""

import pytest

from gilgai.storage.records import describe_record, read_record

IN_MM = {"units": {"flow": "mm"}}


def megalitres(area_km2):
    return {"units": {"flow": "ML/d"}, "area_km2": area_km2}


# File, options, mean rain, evaporation and flow in mm a year, and the number of missing flows.
RECORDS = [
    ("catchments/input_data_02.csv", {}, (858, 1217, 122), 0),
    ("catchments/input_data_06.csv", {}, (885, 1752, 136), 7),
    ("catchments/input_data_09.csv", {}, (1814, 1823, 832), 3562),
    ("catchments/input_data_10.csv", {}, (696, 2234, 76), 2439),
    ("catchments/input_data_14.csv", {}, (387, 2242, 24), 2844),
    ("catchments/input_data_17.csv", {}, (395, 1386, 2), 1952),
    ("catchments/BassRiver.dat", {}, (1127, 1063, 340), 0),
    (
        "catchments/Canning.csv",
        {"columns": {"day": 1, "month": 2, "year": 3, "rain": 4, "flow": 5, "pet": 6}, **IN_MM},
        (894, 1398, 16),
        0,
    ),
    (
        "catchments/Queanbeyan.dat",
        {"columns": {"rain": 1, "flow": 2}, **megalitres(490)},
        (729, None, 137),
        999,
    ),
    ("catchments/CAMELS-AUS_410730.csv", megalitres(130), (1121, 1284, 328), 0),
    ("catchments/picnic_data.csv", megalitres(228), (1462, 1779, 629), 0),
    (
        "catchments/01031500_05_model_output.txt",
        {"columns": {"pet": "PET"}, **IN_MM},
        (1270, 752, 738),
        0,
    ),
    (
        "catchments/CAMELS_GB_hydromet_timeseries_12007.csv",
        {"columns": {"flow": "discharge_spec"}, **IN_MM},
        (1396, 427, 1324),
        0,
    ),
    ("rainfall/fort_collins.csv", {}, (388, None, None), None),
    ("rainfall/san_martino.csv", {}, (1428, None, None), None),
    ("subdaily/Wye.dat", {"units": {"flow": "mm/h"}}, (2478, None, 2130), 0),
    ("subdaily/PEQ_Hupsel.dat", {"units": {"flow": "mm/h"}}, (714, 622, 246), 105),
]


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
    assert list(forcing) == ["rain", "tmin", "tmax", "vapour_pressure"]
    rain = forcing.rain.sel(time=slice("1980-10-01", None))
    assert 365.25 * float(rain.mean()) == pytest.approx(1270, abs=0.6)


def test_undated_rows_at_the_end(outside):
    record = read_record(outside("data/catchments/t_cotter.csv"), columns={"tmax": 1})
    assert record.sizes["time"] == 15339
    assert record.tmax.missing_count == 0
