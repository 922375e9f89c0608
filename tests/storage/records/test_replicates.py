"""Replicates as a spreadsheet saves them."""

import pytest
from numpy.testing import assert_array_equal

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
