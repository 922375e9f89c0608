"""A Dask preload that keeps a worker from writing to a store once its scheduler has dropped it.

A node that froze may wake in the middle of a task, long after the store has gone on to other work.
"""

import contextlib
import threading
import time
from typing import Any

from distributed.core import Status
from distributed.utils import sync

from gilgai.storage.store.places.base import write_checks

TRUSTED_SECONDS = 2.0  # far less than the silence for which a worker is dropped


class _Fence:
    def __init__(self, worker: Any) -> None:
        self._worker, self._confirmed = worker, 0.0

    def __call__(self) -> None:
        if threading.get_ident() == self._worker.thread_id:  # the driver's check, and no task
            return
        asked = time.time()  # unlike the monotonic clock, it runs while a machine is suspended
        if abs(asked - self._confirmed) > TRUSTED_SECONDS:
            if not self._is_known():
                raise OSError("this worker has been dropped from its cluster, so it may not write")
            self._confirmed = asked

    def _is_known(self) -> bool:
        worker = self._worker
        while worker.status not in (Status.closing, Status.closed, Status.failed):
            with contextlib.suppress(OSError):
                return bool(sync(worker.loop, worker.scheduler.ncores, workers=[worker.address]))
            time.sleep(1)
        return False


def dask_setup(worker: Any) -> None:
    write_checks.append(_Fence(worker))
