"""A worker that leaves before its batch job's wall time, with no task blamed for it."""

import asyncio
import os
import time
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Worker
from distributed.core import Status

from gilgai.jobs.execution.clusters.no_http import NO_ROUTES
from gilgai.jobs.execution.clusters.scheduler import QUIET_DASK

BEGAN = "GILGAI_JOB_BEGAN"  # the batch script sets it, in seconds from 1970
CUT_SHORT = "gilgai.cut"  # the topic for tasks that outlast half a lifetime and are then dropped
_MOST_RESERVED_SECONDS = 600


def flags(walltime: int) -> list[str]:
    """Of the time that is reserved, the stagger takes up to a quarter and the last task a half."""
    reserve = min(walltime // 4, _MOST_RESERVED_SECONDS)
    lifetime = ["--lifetime", f"{walltime - reserve}s", "--lifetime-stagger", f"{reserve // 4}s"]
    return [*lifetime, "--worker-class", f"{__name__}.RetiringWorker"]


class RetiringWorker(Worker):
    """Dask's own drops its task at once, counts as dead if it is the last to hold a result, and
    starts its lifetime afresh after a crash."""

    def __init__(self, *arguments: Any, lifetime: Any, lifetime_stagger: Any, **options: Any):
        self._span, stagger = parse_timedelta(lifetime), parse_timedelta(lifetime_stagger)
        self._grace = 2 * stagger
        left = self._span - (time.time() - float(os.environ.get(BEGAN, time.time())))
        if left <= stagger:
            raise TimeoutError("too little of the job's time is left to start; raise walltime")
        dask.config.set({**QUIET_DASK, **NO_ROUTES})
        super().__init__(*arguments, lifetime=left, lifetime_stagger=stagger, **options)

    async def close_gracefully(self, restart: Any = None, reason: str = "retiring") -> None:
        await self
        if self.status != Status.running:
            return
        self.status = Status.paused
        deadline = time.monotonic() + self._grace
        while self.state.executing and time.monotonic() < deadline:
            await asyncio.sleep(0.1)
        for task in self.state.executing:
            if task.start_time and time.time() - task.start_time > self._span / 2:
                self.log_event(CUT_SHORT, task.key)
        await asyncio.sleep(0.5)  # for the driver to hear of the last task
        await self.scheduler.unregister(
            address=self.address, expected=True, close=False, stimulus_id=f"retire-{time.time()}"
        )
        await self.close(executor_wait=False, reason=reason)
