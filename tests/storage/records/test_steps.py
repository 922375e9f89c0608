"""Records whose variables have different steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.paths import EXAMPLES

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError
from gilgai.storage.records.summary import describe_record

NAN = np.nan
DAILY_PET = {"pet": "1 day"}
WIDE = "date,a,b,c,d,pet\n2001-01-01,1,2,3,4,8\n2001-01-02,5,,7,8,4\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "gauge.csv").write_text(text)
        return read_record(tmp_path / "gauge.csv", **options)

    return read


def six_hourly(header, cells, first_hour=0):
    start = np.datetime64("2001-01-01T00:00") + np.timedelta64(first_hour, "h")
    rows = [f"{start + np.timedelta64(6 * i, 'h')},1,{c}" for i, c in enumerate(cells.split(","))]
    return "\n".join([f"time,rain,{header}", *rows])


@pytest.mark.parametrize("cells", ["4,,,,8,,,", ",,,4,,8,,", "4,4,4,4,8,8,8,8", "4,4,4,4,NA,8,,"])
@pytest.mark.parametrize("step", ["1 day", 1, "24 h", "1440 min"])
def test_a_daily_value_is_spread(read, cells, step):
    record = read(six_hourly("pet", cells), steps={"pet": step})
    assert_array_equal(record.pet, [1] * 4 + [2] * 4)
    assert (record.step_seconds, record.rain.step_seconds) == (21600, 21600)
    assert type(record.pet.step_seconds) is int
    assert (record.pet.step_seconds, record.pet.missing_count) == (86400, 0)
    assert not record.warnings
    assert not any("missing" in note for note in record.notes)
    pet = describe_record(record).variables[1]
    assert (pet.step, pet.maximum, pet.annual_mean) == ("1 day", 8, 6 * 365.25)


@pytest.mark.parametrize(
    ("header", "name", "each"),
    [("flow (m3/s)", "flow", 2 * 21.6), ("pet (mm/h)", "pet", 12), ("temp", "temperature", 2)],
)
def test_units_use_the_own_step(read, header, name, each):
    assert_allclose(read(six_hourly(header, "2,,,"), steps={name: 1})[name], each)


def test_gaps_are_counted_and_filled_at_the_own_step(read):
    text = six_hourly("pet", "4,,,,,,,,12,,,")
    assert_array_equal(read(text, steps=DAILY_PET).pet, np.repeat([1, NAN, 3], 4))
    pet = read(text, steps=DAILY_PET, fill={"pet": "interpolate"}).pet
    assert_array_equal(pet, np.repeat([1, 2, 3], 4))
    assert (pet.missing_count, pet.filled_count) == (1, 1)


def test_part_of_a_step_holds_its_share(read):
    text = six_hourly("pet", "4,8,,,,12", first_hour=3)
    record = read(text, steps=DAILY_PET, day_starts_at="09:00")
    assert_array_equal(record.pet, [1, 2, 2, 2, 2, 3])
    assert ["only 6 hours" in warning for warning in record.warnings] == [True, True]
    with pytest.raises(StorageError, match='day_starts_at = "03:00"'):
        read(text, steps=DAILY_PET)


def test_reversed_and_absent_rows(read):
    header, *rows = six_hourly("pet", "4,4,4,4,8,8,8,8").split("\n")
    del rows[2]
    record = read("\n".join([header, *rows[::-1]]), steps=DAILY_PET)
    assert_array_equal(record.pet, [1] * 4 + [2] * 4)


@pytest.mark.parametrize(("cells", "line"), [("4,0,0,0", 3), ("4,4,,4", 4), ("4,,,,1,,2,", 7)])
def test_other_patterns_are_refused(read, cells, line):
    with pytest.raises(StorageError, match=f"line {line}: pet is"):
        read(six_hourly("pet", cells), steps=DAILY_PET)


@pytest.mark.parametrize("step", ["daily", 0, -1, True, NAN, "1 month", 30, "3 h", "18 h", [1]])
def test_bad_steps_are_refused(read, step):
    with pytest.raises(StorageError, match=r"steps\.pet: "):
        read(six_hourly("pet", "4,,,"), steps={"pet": step})


def test_steps_are_not_guessed(read):
    record = read(six_hourly("pet", "4,,,,8,,,"))
    assert (record.pet.step_seconds, record.pet.missing_count) == (21600, 6)
    assert 'steps = { pet = "1 day" }' in record.warnings[0]


def test_a_list_of_columns_divides_the_row(read):
    record = read(WIDE, columns={"rain": list("abcd")}, fill={"rain": "zero"}, day_starts_at="9:00")
    assert_array_equal(record.rain, [1, 2, 3, 4, 5, 0, 7, 8])
    assert_array_equal(record.pet, [2] * 4 + [1] * 4)
    assert_array_equal(np.flatnonzero(record.rain_filled), [5])
    assert record.time[1] == np.datetime64("2001-01-01T15:00")
    assert [v.step_seconds for v in record.values()] == [21600, 86400, 21600]
    assert read(WIDE, columns={"rain": [2, 3]}, units={"rain": "mm/h"}).rain[0] == 12


@pytest.mark.parametrize(
    "columns",
    [{"tmin": [2, 3]}, {"rain": [2, 2]}, {"rain": [2, ""]}, {"rain": [2, 3, 4], "pet": [5, 6]}],
)
def test_bad_lists_are_refused(read, columns):
    with pytest.raises(StorageError, match=r"columns\.\w+: "):
        read(WIDE, columns=columns)


def test_dates_as_floats(read):
    rows = [(28, 7, 1952, 1, 2), (29, 7, 1952, 3, 4)]
    text = "\n".join("".join(f"  {value:.7e}" for value in row) for row in rows)
    record = read(text, columns={"day": 1, "month": 2, "year": 3, "rain": [4, 5]})
    assert record.time[1] == np.datetime64("1952-07-28T12:00")
    assert_array_equal(record.rain, [1, 2, 3, 4])


def test_the_two_leaf_records_agree():
    path = EXAMPLES / "leaf-6-hourly.csv"
    assert 'rain = ["rain_00", "rain_06"' in read_record(path).warnings[0]
    fine = read_record(path, columns={"rain": [4, 5, 6, 7]}, area_km2=1949)
    daily = read_record(EXAMPLES / "leaf.csv", units={"flow": "mm"})
    for name in ("rain", "pet", "flow"):
        assert_allclose(fine[name][-4 * 2099 :].values.reshape(-1, 4).sum(1), daily[name][:2099])


def test_schwingbach_is_whole():
    summary = describe_record(read_record(EXAMPLES / "schwingbach.csv"))
    assert (summary.steps, summary.step, summary.warnings) == (26304, "1 hour", [])
    assert [(v.missing_count, round(v.annual_mean)) for v in summary.variables] == [
        (0, 555),
        (0, 465),
    ]
