"""A Dask cluster whose scheduler is in this process, and which admits only its keys' holders."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from gilgai.jobs.execution.clusters import no_http
from gilgai.jobs.execution.clusters.tls import temporary_keys

LOOPBACK = "127.0.0.1"
# Dask's own monitoring takes about 5% of each core at its default rates.
QUIET_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
    # Workers hold no results to spill, so one that paused for memory would wait for ever.
    "distributed.worker.memory.pause": False,
    "distributed.scheduler.allowed-failures": 1,  # the dispatcher tries again itself
    # Dask's value makes malloc hand every large array back to the system, to be faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@contextlib.contextmanager
def closed_cluster(folder: Path, host: str = LOOPBACK, **workers: Any) -> Iterator[Client]:
    """Its keys go in `folder`. `workers` are `LocalCluster`'s options for those on this machine."""
    keys = temporary_keys(folder)
    with (
        dask.config.set({**QUIET_DASK, **no_http.NO_ROUTES}),
        LocalCluster(
            host=host,
            protocol="tls://",
            security=keys,
            dashboard_address=no_http.ADDRESS,
            scheduler_kwargs={"dashboard": False, "preload": [no_http.__name__]},
            silence_logs=logging.CRITICAL,
            **workers,
        ) as cluster,
        Client(cluster, security=keys, set_as_default=False) as client,
    ):
        yield client
