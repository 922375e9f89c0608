"""Running gilgai as a user does, by jobs and stores alone, so that any release can be measured."""

import atexit
import logging
import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client, LocalCluster

from benchmarks.hindcasts.rivers import River
from gilgai import jobs, storage

REPLICATES = int(os.environ.get("REPLICATES") or 200)
Period = tuple[str, str]  # the first and last days

_FOLDER = tempfile.TemporaryDirectory(prefix="hindcast-")
_CALIBRATIONS: dict[tuple[str, Period | None], str] = {}


@cache
def _client() -> Client:
    """One worker in this process, as starting a cluster would take longer than most of the jobs."""
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        silence_logs=logging.ERROR,
    )
    client = Client(cluster, set_as_default=False)
    atexit.register(cluster.close)
    atexit.register(client.close)
    return client


def run_job(job: dict[str, Any], store: str | Path) -> xr.DataTree:
    return jobs.run(job, store, client=_client())


def period_keys(period: Period | None) -> dict[str, Any]:
    return {"period": list(period)} if period else {}


def calibration_store(river: River, period: Period | None = None) -> str:
    """Where the default calibration is, as the study "fit". It is run once for all who ask."""
    key = (river.catchment["file"], period)
    if key not in _CALIBRATIONS:
        store = str(Path(tempfile.mkdtemp(dir=_FOLDER.name), "fit.zarr"))
        fit = {"kind": "calibrate", "warm_up_days": 365, **period_keys(period)}
        run_job(river.job(fit=fit), store)
        _CALIBRATIONS[key] = store
    return _CALIBRATIONS[key]


def calibrated_runoff(river: River) -> xr.DataArray:
    fit = storage.open_results(calibration_store(river))["fit"]
    return fit["best_runoff"].isel(catchment=0).load()


def run_study(river: River, study: dict[str, Any], *variables: str) -> xr.Dataset:
    """Those variables of the study's results, without their axes of one."""
    with tempfile.TemporaryDirectory() as folder:
        results = run_job(river.job(study=study), Path(folder, "out.zarr"))
        return results["study"].to_dataset()[list(variables)].squeeze().load()


def run_calibrated(
    river: River, period: Period | None, study: dict[str, Any], *variables: str
) -> xr.Dataset:
    """As `run_study`, with the model and the weather both fitted on the period."""
    parameters = {"store": calibration_store(river, period), "study": "fit"}
    keys = {"parameters_from": parameters, "replicates": REPLICATES, **period_keys(period)}
    return run_study(river, study | keys, *variables)


def halves(river: River) -> Iterator[tuple[Period, Period]]:
    """The periods to fit on and to judge on, both ways. Each has half of the gauged days."""
    flow = river.record()["flow"].to_series()
    gauged = flow.dropna().index
    middle = gauged[len(gauged) // 2]
    year = middle.year + (middle.month > 6)
    early = (str(flow.index[0].date()), f"{year - 1}-12-31")
    late = (f"{year}-01-01", str(flow.index[-1].date()))
    yield early, late
    yield late, early
