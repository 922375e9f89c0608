"""Imported by the server of `forking`, to load the modules, units and kernels that a job needs."""

import gc
import tempfile

import distributed.cli.dask_scheduler
import distributed.cli.dask_worker  # noqa: F401

from gilgai import jobs

from .campaign_job import JOB

with tempfile.TemporaryDirectory() as folder:
    jobs.run(JOB, folder)
gc.freeze()
