"""Made-up folders in the layouts of Caravan and CAMELS."""

import numpy as np
import pandas as pd
import pytest
from support.grids import read

from gilgai.jobs.errors import JobError

DAYS = pd.date_range("2000-02-25", periods=8)
RAIN, PET = np.array([0, 12, 3, 0, 0, 7, 0, 1.5]), np.linspace(2, 3.4, 8)
FLOW = np.array([0.5, 2, 1.2, np.nan, 0.7, 1, 0.8, 0.6])


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text if isinstance(text, str) else text.to_csv(index=False))


def assert_record(found, name, place, factor=1):
    record = found.datasets[name]
    np.testing.assert_allclose(record["rain"], RAIN * factor)
    np.testing.assert_allclose(record["flow"], FLOW, rtol=1e-4)
    assert [record.attrs[k] for k in ("area_km2", "latitude", "longitude", "elevation")] == place


@pytest.fixture
def caravan(tmp_path):
    folder = tmp_path / "Caravan [1]"
    for source, ids in {"hills": ["1", "02"], "plains": ["7"]}.items():
        names, tables = [f"{source}_{n}" for n in ids], folder / "attributes" / source
        about = {"gauge_id": names, "gauge_name": "Creek, upper", "gauge_lat": 40.5}
        about |= {"gauge_lon": -99, "area": 86.4}
        put(tables / f"attributes_other_{source}.csv", pd.DataFrame(about))
        atlas = pd.DataFrame({"gauge_id": names[::-1], "ele_mt_sav": 300, "for_pc_sse": 40})
        put(tables / f"attributes_hydroatlas_{source}.csv", atlas)
        series = {"date": DAYS, "total_precipitation_sum": RAIN, "streamflow": FLOW}
        series["potential_evaporation_sum_ERA5_LAND"] = 3 * PET
        series["potential_evaporation_sum_FAO_PENMAN_MONTEITH"] = PET
        put(folder / "timeseries" / "csv" / source / f"{names[0]}.csv", pd.DataFrame(series))
    return folder


def test_caravan(caravan):
    found = read(all={"sample": str(caravan.parent)})
    assert found.names == ["hills_1", "hills_02", "plains_7"]
    assert_record(found, "plains_7", [86.4, 40.5, -99, 300])
    np.testing.assert_allclose(found.datasets["hills_1"]["pet"], PET)
    assert found.attributes["hills_1"]["for_pc_sse"] == 40
    assert "has no file hills_02.csv" in found.unread["hills_02"]
    assert read(all={"sample": {"folder": caravan, "only": "plains_*"}}).names == ["plains_7"]


def test_camels_us(tmp_path):
    header = "gauge_id;gauge_lat;gauge_lon;elev_mean;slope_mean;area_gages2;area_geospa_fabric\n"
    put(tmp_path / "camels_topo.txt", header + "1234500;45.1;-69.3;247;27.8;86.4;87\n")
    put(tmp_path / "camels_vege.txt", "gauge_id;frac_forest;root_depth_50\n01234500;0.9;NA\n")
    top = tmp_path / "basin_timeseries_v1p2_metForcing_obsFlow" / "basin_dataset_public_v1p2"
    for forcing, word, factor in (("daymet", "cida", 1), ("nldas", "nldas", 2)):
        text = " 45.10\n 250.00\n 87000000\nYear Mnth Day Hr dayl(s) prcp(mm/day) srad(W/m2) "
        text += "swe(mm) tmax(C) tmin(C) vp(Pa)\n"
        for day, rain in zip(DAYS, RAIN * factor, strict=True):
            text += f"{day:%Y %m %d} 12\t40000\t{rain}\t300\t0\t{day.day / 9 + 9}\t1\t600\n"
        put(top / f"basin_mean_forcing/{forcing}/01/01234500_lump_{word}_forcing_leap.txt", text)
    flows = zip(DAYS, np.nan_to_num(FLOW * 35.3147, nan=-999), strict=True)
    text = "".join(f"01234500 {d:%Y %m %d} {q:8.3f} {'A' if q > 0 else 'M'}\n" for d, q in flows)
    put(top / "usgs_streamflow/01/01234500_streamflow_qc.txt", text)

    found = read(all={"sample": tmp_path})
    assert_record(found, "01234500", [86.4, 45.1, -69.3, 247])
    assert found.attributes["01234500"]["frac_forest"] == 0.9
    assert "root_depth_50" not in found.attributes["01234500"]
    chosen = {"folder": tmp_path, "forcing": "nldas", "only": [1234500]}
    assert_record(read(all={"sample": chosen}), "01234500", [86.4, 45.1, -69.3, 247], 2)
    with pytest.raises(JobError, match="no file 01234500_lump_maurer"):
        read(all={"sample": chosen | {"forcing": "maurer"}})


@pytest.mark.parametrize(
    ("start", "series", "columns"),
    [
        ("CAMELS_GB", "hydromet_timeseries", ["precipitation", "pet", "temperature"]),
        (
            "camels_gb_v2",
            "hydromet_daily_timeseries",
            ["precipitation_haduk", "pet_hydrope", "temperature_haduk"],
        ),
    ],
)
def test_camels_gb(tmp_path, start, series, columns):
    header = "gauge_id,gauge_name,gauge_lat,gauge_lon,gauge_elev,area,elev_mean\n"
    put(tmp_path / f"data/{start}_topographic_attributes.csv", header + "10,A,52,-2,9,120,210\n")
    put(tmp_path / f"data/{start}_soil_attributes.csv", "gauge_id,sand_perc\n10,41\n")
    put(tmp_path / f"data/{start}_hydrometry_attributes.csv", "gauge_id,kind\n10,weir,flume\n")
    table = {"date": DAYS, **dict(zip(columns, (RAIN, PET, 8 + PET), strict=True))}
    for name, flow in {"10": FLOW, "101": FLOW / 2}.items():
        path = tmp_path / f"data/timeseries/{start}_{series}_{name}_19701001-20150930.csv"
        put(path, pd.DataFrame(table | {"discharge_spec": flow, "discharge_vol": flow * 1.4}))
    found = read(all={"sample": tmp_path})
    assert_record(found, "10", [120, 52, -2, 210])
    np.testing.assert_allclose(found.datasets["10"]["pet"], PET)
    assert found.attributes["10"]["sand_perc"] == 41
    assert "hydrometry_attributes.csv: its attributes are not used: line 2" in found.warnings[0]


def test_camels_aus(tmp_path):
    header = "station_id,lat_outlet,long_outlet,lat_centroid,long_centroid,catchment_area\n"
    rows = "912101A,-18.6,139.2,-19,138.5,1250\n410000,-35.6,148.8,-35.7,148.9,130\n"
    put(tmp_path / "02_location_boundary_area/location_boundary_area.csv", header + rows)
    table = "station_id,elev_mean\n410000,1300\n912101A,240\n"
    put(tmp_path / "04_attributes/CatchmentAttributes_02_Topography&Geometry.csv", table)
    date = {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day}
    for name, values in {
        "05_hydrometeorology/01_precipitation_timeseries/precipitation_AWAP.csv": RAIN,
        "05_hydrometeorology/01_precipitation_timeseries/precipitation_SILO.csv": RAIN * 2,
        "05_hydrometeorology/02_EvaporativeDemand_timeseries/et_morton_wet_SILO.csv": PET,
        "03_streamflow/streamflow_mmd.csv": np.nan_to_num(FLOW, nan=-99.99),
    }.items():
        other = -99.99 if "flow" in name else values / 2
        put(tmp_path / name, pd.DataFrame(date | {"912101A": other, "410000": values}))
    found = read(all={"sample": tmp_path})
    assert_record(found, "410000", [130, -35.7, 148.9, 1300])
    np.testing.assert_allclose(found.datasets["912101A"]["pet"], PET / 2)
    assert "flow" not in found.datasets["912101A"]
    silo = read(all={"sample": {"folder": tmp_path, "forcing": "silo", "only": 410000}})
    assert_record(silo, "410000", [130, -35.7, 148.9, 1300], 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"folder": "absent"}, "absent: there is no such folder"),
        ({"folder": "timeseries"}, "has no table of catchments: attributes_other"),
        ({"folder": "attributes"}, r"has no file hills_1\.csv; unpack the records"),
        ({"only": ["hills_9"]}, r"sample\.only: Caravan .* has no catchment 'hills_9'"),
        ({"forcing": "daymet"}, r"sample\.forcing: .*era5-land"),
    ],
)
def test_refusals(caravan, keys, message):
    with pytest.raises(JobError, match=message):
        read(all={"sample": keys | {"folder": caravan / keys.get("folder", "")}})
