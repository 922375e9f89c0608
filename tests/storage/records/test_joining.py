"""Records in several files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import layouts

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError

NAN = np.nan


def series(name, start, values, step="D"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step), float, name)


RAIN = series("rain", "2001-01-02", [1, 2, 3, 4])


def test_the_period_is_that_of_the_weather():
    flow, pet = (
        series("flow (mm)", "2001-01-04", [5, 6, 7]),
        series("pet", "2001-01-01", [9, 8, 7, 6]),
    )
    record = read_record([flow, RAIN, pet])
    assert record.time[0] == np.datetime64("2001-01-02")
    assert_allclose(record.to_dataarray(), [[1, 2, 3], [8, 7, 6], [NAN, NAN, 5]])
    assert record.flow.missing_count == 2
    assert "cut to 2001-01-02 to 2001-01-04" in record.warnings[0]
    filled = read_record([flow, RAIN, pet], fill={"pet": "monthly_mean"})
    assert_allclose(filled.pet, [8, 7, 6, 7])


def test_the_area_may_come_from_another_file(saved):
    record = read_record([saved(layouts.CAMELS_FLOW), saved(layouts.CAMELS_FORCING)])
    assert_allclose([record.rain, record.flow], [layouts.RAIN, layouts.FLOW_M3S])
    assert len(record.sha256.split()) == 2


@pytest.mark.parametrize(
    ("flow", "expected"),
    [(layouts.REFERENCE_STATION, [1.5, 2, 0.5]), (layouts.WATER_DATA_ONLINE, [NAN, 1.5, 2])],
    ids=["also to 9 am", "from midnight"],
)
def test_rain_to_nine_meets_the_flow_that_it_mostly_overlaps(saved, flow, expected):
    record = read_record([saved(layouts.SILO_CSV), saved(flow)], area_km2=86.4)
    assert_allclose([record.rain, record.flow], [layouts.RAIN, expected])


def test_daily_rain_falls_in_the_hours_before_its_reading(saved):
    hours = series("flow (mm)", "2001-01-10", np.ones(200), "h")
    record = read_record([saved(layouts.BUREAU_RAIN), hours])
    assert_allclose(record.rain.sel(time=slice("2001-01-13 09:00", "2001-01-14 08:00")), 11 / 24)
    assert float(record.rain.sum()) == pytest.approx(13.5)
    assert (record.step_seconds, record.rain.step_seconds) == (3600, 86400)


def test_a_file_may_have_keys_of_its_own():
    both = pd.concat([10 * RAIN, RAIN.rename("flow")], axis=1)
    with pytest.raises(StorageError, match=r'rain is ambiguous.*columns = { rain = "" }'):
        read_record([RAIN, both])
    own = {"file": both, "columns": {"rain": ""}, "units": {"flow": "cm"}, "shift_days": 1}
    assert_allclose(read_record([RAIN, own]).to_dataarray(), [[1, 2, 3, 4], [NAN, 10, 20, 30]])


@pytest.mark.parametrize(
    ("other", "keys", "message"),
    [
        (series("flow", "2002-01-01", [1, 2]), {}, "no day in common"),
        (series("flow", "2001-01-02", range(99), "7h"), {}, "do not line up"),
        (RAIN.rename("flow"), {"columns": {"flow": 2}}, "could mean any of the files"),
        (RAIN.rename("flow"), {"columns": {"pet": "E"}}, 'no file has a column "E"'),
        (RAIN.rename("flow"), {"units": {"pet": "mm"}}, "units.pet: no file"),
    ],
)
def test_refusals(other, keys, message):
    with pytest.raises(StorageError, match=message):
        read_record([RAIN, other], **keys)
