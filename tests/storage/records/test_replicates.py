"""Replicates as a spreadsheet saves them."""

import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gilgai.storage.errors import StorageError
from gilgai.storage.records.replicates import read_replicates

DAYS = [f"2001-01-{day:02},{day},0.5" for day in range(1, 32)]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(("ending", "below"), [("\n", ""), (",\r\n", ",,,\r\n")])
def test_separators_and_empty_cells(saved, separator, ending, below):
    text = "".join(line + ending for line in ["date,a,b", *DAYS]) + below
    rain = read_replicates(saved(text.replace(",", separator)))["rain"][0]
    assert_array_equal(rain, [range(1, 32), [0.5] * 31])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"])
def test_encodings(saved, encoding):
    text = "catchment,date,rain,pet\n" + "".join(f"Sète,{line}\n" for line in DAYS)
    data = read_replicates(saved(text.encode(encoding)))
    assert data.attrs["catchments"] == ["Sète"]
    assert_array_equal(data["rain"][0, 0], range(1, 32))


DATES = pd.date_range("2001-01-01", periods=80, name="date")
RAIN = np.array([np.arange(80) // 60 * 15.5, np.arange(80) % 7 * 1.25])
FRAME = pd.DataFrame({"r1": RAIN[0], "r2": RAIN[1]}, DATES)
TABLE = FRAME.reset_index()
WRITTEN = {
    "row numbers": TABLE.to_csv(),
    "row numbers of R": TABLE.set_axis(range(1, 81)).to_csv(quoting=csv.QUOTE_NONNUMERIC),
    "row numbers twice": TABLE.reset_index(names="Unnamed: 0").to_csv(),
    "named row numbers": TABLE.to_csv(index_label="Record"),
    "parts of the date": FRAME.assign(Year=2001, Month=DATES.month, doy=DATES.day_of_year).to_csv(),
    "decimal commas": FRAME.to_csv(sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "day first": FRAME.to_csv(date_format="%d/%m/%Y"),
    "unnamed dates": FRAME.rename_axis("").to_csv(),
    "titles": "Made up, by a model,\n,,\n" + FRAME.to_csv(),
    "units": FRAME.add_suffix(" (mm)").to_csv(),
    "one header for all": FRAME.set_axis(["rain", "rain"], axis=1).to_csv(),
}


@pytest.mark.parametrize("way", WRITTEN)
def test_only_rain_counts_as_a_replicate(saved, way):
    data = read_replicates(saved(WRITTEN[way]))
    assert_array_equal(data["rain"][0], RAIN)
    assert_array_equal(data["time"], DATES)


def test_a_workbook(tmp_path):
    TABLE.to_excel(tmp_path / "replicates.xlsx")
    assert_array_equal(read_replicates(tmp_path / "replicates.xlsx")["rain"][0], RAIN)


def test_evaporation_is_no_second_replicate(saved):
    data = read_replicates(saved(FRAME.set_axis(["Precip (mm)", "PET (mm)"], axis=1).to_csv()))
    assert_array_equal([data["rain"][0, 0], data["pet"][0, 0]], RAIN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRAME.assign(Mean=1).to_csv(), '"Mean" is no replicate'),
        (FRAME.assign(pet=1).to_csv(), '"pet" is no replicate'),
        (FRAME.add_suffix(" (in)").to_csv(), "not in mm"),
        (FRAME.rename(columns={"r2": ""}).to_csv(), "column 3 has no header"),
        (FRAME.to_csv(date_format="%d/%m/%y"), "line 2: .* two-digit year. Write dates as"),
        ("A title\n" + FRAME.to_csv().replace(",1.25", ",", 1), "line 4 has no number"),
    ],
    ids=range(6),
)
def test_refusals(saved, text, message):
    with pytest.raises(StorageError, match=message):
        read_replicates(saved(text))


@pytest.mark.parametrize("header", ["Water year", "season"])
def test_a_period_of_the_calendar_is_no_replicate(saved, header):
    text = "\n".join([f"date,a,b,{header}", *(f"{line},2001" for line in DAYS)])
    assert_array_equal(read_replicates(saved(text))["rain"][0], [range(1, 32), [0.5] * 31])
