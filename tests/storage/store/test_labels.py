"""Text along an axis works in xarray, however the store is opened and whichever release made it."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from support.jobs import LEAF, leaf_job
from support.paths import STORES

from gilgai import jobs, storage

NAMES = ["Ōhau, río", "007", "a long name " * 6 + "!"]


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    job = leaf_job(draws={"kind": "sweep", "members": 4, "period": [1960, 1960], "warm_up_days": 0})
    job["catchments"] = dict.fromkeys(NAMES, LEAF)
    return jobs.run(job, tmp_path_factory.mktemp("labels") / "out")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(STORES / "format-1.zip") as archive:
        archive.extractall(folder)
    return folder


def check_works_by_name(data, dim, file):
    names, other = data[dim].values.tolist(), next(name for name in data.dims if name != dim)
    values = data.transpose(dim, other).values
    assert data.idxmax(dim).values.tolist() == [names[i] for i in values.argmax(axis=0)]
    assert data.idxmin(dim).values.tolist() == [names[i] for i in values.argmin(axis=0)]
    np.testing.assert_array_equal(data.sel({dim: names[-1]}), values[-1])
    assert data.sortby(dim)[dim].values.tolist() == sorted(names)
    assert data.groupby(dim).max(...).sel({dim: names[0]}) == values[0].max()
    assert data.to_dataframe().index.unique(dim).tolist() == names
    data.to_netcdf(file)
    assert xr.load_dataarray(file)[dim].values.tolist() == names
    try:
        (line,) = data.isel({other: 0}).plot()
        assert line.get_xdata().tolist() == names
        pyplot.figure()
        assert len(data.plot(hue=dim)) == len(names)
    finally:
        pyplot.close("all")


@pytest.mark.filterwarnings("error::zarr.errors.UnstableSpecificationWarning")
@pytest.mark.parametrize("is_plain", [False, True])
def test_a_new_store_works_by_name_even_without_gilgai(tree, is_plain, tmp_path):
    study = tree["draws"]
    if is_plain:
        study = xr.open_zarr(tree.encoding["source"], group="draws", consolidated=False)
    assert study["catchment"].values.tolist() == NAMES
    assert study["catchment"].attrs["long_name"] == "catchment"
    check_works_by_name(study["kge"], "catchment", tmp_path / "a.nc")


def test_a_released_store_works_by_name(released, tmp_path):
    results = storage.open_results(released)
    for dim in ("catchment", "parameter"):
        check_works_by_name(results["region"]["upper_limit"], dim, tmp_path / "a.nc")
    yields = results["lake"]["annual_yield"].squeeze(drop=True)
    check_works_by_name(yields, "scenario", tmp_path / "a.nc")
    assert results["region"]["scale"].dtype.kind == "U"


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["zarr.json", "c/0"])
def test_a_lost_label_is_restored_in_the_type_that_it_had(tree, released, gilgai, lost):
    for store, study in ((Path(tree.encoding["source"]), "draws"), (released, "sweep")):
        labels = store / study / "catchment"
        names = xr.open_zarr(store, group=study, consolidated=False)["catchment"].values.tolist()
        stored_as = json.loads((labels / "zarr.json").read_text())["data_type"]
        (labels / lost).unlink()
        assert gilgai("verify", store, "--repair")[0] == 0
        assert json.loads((labels / "zarr.json").read_text())["data_type"] == stored_as
        assert (
            xr.open_zarr(store, group=study, consolidated=False)["catchment"].values.tolist()
            == names
        )
