"""Published records, which are not shipped: how to read each, and what it holds."""

from pathlib import Path

OUTSIDE = Path(__file__).resolve().parents[3] / "shared"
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
    ("catchments/01031500_05_model_output.txt", {}, (1270, 752, 738), 0),
    ("catchments/CAMELS_GB_hydromet_timeseries_12007.csv", {}, (1396, 427, 1324), 0),
    ("formats/410730_daily_ts_201510.csv", {"drop_quality": []}, (None, None, 328), 0),
    ("formats/camelsaus_102101A.nc", {"accept": ["pet"]}, (1514, 5601, 862), 3103),
    ("rainfall/fort_collins.csv", {}, (388, None, None), None),
    ("rainfall/san_martino.csv", {}, (1428, None, None), None),
    ("subdaily/Wye.dat", {"units": {"flow": "mm/h"}}, (2478, None, 2130), 0),
    ("subdaily/PEQ_Hupsel.dat", {"units": {"flow": "mm/h"}}, (714, 622, 246), 105),
]


def _listed(name):
    return next((own, options) for own, options, *_ in RECORDS if own.endswith(name))


LONG_RAIN = dict(map(_listed, ("fort_collins.csv", "san_martino.csv", "picnic_data.csv")))
HOURLY_RAIN = dict(map(_listed, ("Wye.dat", "PEQ_Hupsel.dat")))
COTTER, QUEANBEYAN = _listed("CAMELS-AUS_410730.csv"), _listed("Queanbeyan.dat")
