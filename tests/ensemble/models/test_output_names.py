"""A description and its kernel agree on outputs and stores by name, whatever their order."""

import numpy as np
import pytest
import xarray as xr
from support.models.daily import weather

from gilgai import ensemble
from gilgai.ensemble.core.terms import Output
from gilgai.ensemble.models import MODELS, example_model

FORCING = weather("wet", 10)


def describe(monkeypatch, name, **tables):
    monkeypatch.setitem(MODELS, name, type("Changed", (MODELS[name],), tables))


def listed_tables(name):
    return {
        key: getattr(MODELS[name], key)
        for key in ("outputs", "fluxes", "stores")
        if hasattr(MODELS[name], key)
    }


@pytest.mark.parametrize("name", ["awbm", "boughton", "stanford", "perched"])
def test_the_order_of_a_description_changes_no_series(name, monkeypatch):
    keep = list(example_model(name).outputs)
    expected = ensemble.simulate(name, FORCING, keep=keep)
    backwards = {key: dict(reversed(table.items())) for key, table in listed_tables(name).items()}
    describe(monkeypatch, name, **backwards)
    assert list(example_model(name).outputs) != keep
    xr.testing.assert_identical(ensemble.simulate(name, FORCING, keep=keep), expected)


def test_a_resumed_store_is_limited_by_its_own_capacity(monkeypatch):
    first = ensemble.simulate("gr4j", FORCING, keep="end_state")
    smaller = {"production_capacity": 20}
    expected = ensemble.simulate("gr4j", FORCING, smaller, start_from=first)
    describe(monkeypatch, "gr4j", stores=dict(reversed(MODELS["gr4j"].stores.items())))
    found = ensemble.simulate("gr4j", FORCING, smaller, start_from=first)
    np.testing.assert_array_equal(found["runoff"], expected["runoff"])


@pytest.mark.parametrize(
    ("name", "tables", "unmatched"),
    [
        ("api", {"stores": {"water": "a store"}}, "['soil', 'water']"),
        ("api", {"fluxes": {"spill": Output("spill")}}, "['spill']"),
        ("gr4j", {"fluxes": {}}, "['percolation']"),
        ("column", {"outputs": MODELS["column"].outputs | {"snow": Output("snow")}}, "['snow']"),
    ],
)
def test_a_name_that_only_one_of_them_has_is_refused(name, tables, unmatched, monkeypatch):
    describe(monkeypatch, name, **tables)
    with pytest.raises(ValueError, match="give both the same outputs and stores") as refusal:
        example_model(name)
    assert unmatched in str(refusal.value)
