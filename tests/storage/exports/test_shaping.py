"""Axes as columns, and the names of sheets."""

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from gilgai.storage.exports.excel import SheetNames
from gilgai.storage.exports.shaping import wide


def test_every_value_has_a_column_even_if_labels_repeat():
    axes = {"site": ["a", "b"], "quantile": [0.025, 0.5], "size": [1e6, 1e6]}
    axes["date"] = np.array(["2030-01-31"], "datetime64[s]")
    flow = xr.DataArray(np.arange(8.0).reshape(2, 2, 2, 1), axes, attrs={"units": "ML"})
    table = wide(xr.Dataset({"flow": flow}), ["quantile"], ["size", "date"])
    assert (len(table), list(table.coords)) == (4, ["site"])
    column = table["flow_2.5%[size=1000000 #2, date=2030-01-31]"]
    assert (column.values.tolist(), column.units) == ([1, 5], "ML")


@settings(max_examples=15)
@given(st.lists(st.text("aA𐐀 '[:", min_size=20, max_size=40).map("x".__add__), max_size=8))
def test_the_names_of_sheets_suit_excel(wanted):
    names = SheetNames()
    found = [names.new(name) for name in [*wanted, *map(str.upper, wanted), "History", "About"]]
    assert len({name.lower() for name in found} - {"history", "about"}) == len(found)
    for name in found:
        assert len(name.encode("utf-16-le")) <= 62
        assert set(name).isdisjoint("'[:")
