"""A cluster on this machine: a single-threaded worker process for each core, all on loopback."""

import asyncio
import concurrent.futures
import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gilgai.jobs.execution.clusters import no_http, processes
from gilgai.jobs.execution.executors import Executor

# At Python's usual threshold, searching for garbage slows a worker's imports.
_WORKER_PRELOAD = "import gc; gc.set_threshold(100_000)"


class LocalWorkers(NamedTuple):
    execute: Executor
    started: "concurrent.futures.Future[None]"


@contextlib.contextmanager
def local_cluster(workers: int, say: Callable[[str], None]) -> Iterator[LocalWorkers]:
    """It does not wait for the workers to start.

    Other users of the machine can reach loopback too, so every port demands a throwaway key.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(processes.without_main())
        stack.enter_context(processes.workers_variables())
        method = stack.enter_context(processes.start_method())
        # These are slow to import, and the fork server is doing the same on another core.
        import dask

        from gilgai.jobs.execution.clusters.frozen import replacing_frozen_workers
        from gilgai.jobs.execution.clusters.scheduler import closed_cluster
        from gilgai.jobs.execution.dispatch import Dispatcher

        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gilgai-"))
        settings = {
            "temporary-directory": scratch,
            "distributed.worker.multiprocessing-method": method,
        }
        stack.enter_context(dask.config.set(settings))
        cluster = closed_cluster(
            Path(scratch, "keys"),
            n_workers=0,
            threads_per_worker=1,
            memory_limit=_share_of_memory(workers),
            preload=[_WORKER_PRELOAD, no_http.__name__],
        )
        with processes.children_deaf_to_interrupts():
            client = stack.enter_context(cluster)
        stack.enter_context(replacing_frozen_workers(client, say))
        dispatcher = Dispatcher(client, say, workers)
        loop: Any = client.loop
        starting = _start_workers(client.cluster, workers)
        started = asyncio.run_coroutine_threadsafe(starting, loop.asyncio_loop)
        try:
            yield LocalWorkers(dispatcher, started)
        finally:  # tasks are safe to cut short, and a polite close would wait for them
            concurrent.futures.wait([started])
            for nanny in client.cluster.workers.values():
                with contextlib.suppress(Exception):
                    nanny.status = type(nanny.status).closing_gracefully
                    nanny.process.process._process.kill()


def _share_of_memory(workers: int) -> int:
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT // workers


async def _start_workers(cluster: Any, count: int) -> None:
    """One that is stopped as it starts has no heartbeat to miss, and Dask would wait for ever.
    It is woken, since its death would fail the whole cluster."""
    import psutil

    from gilgai.jobs.execution.clusters.frozen import SILENT_SECONDS

    cluster.scale(count)
    starting = asyncio.ensure_future(cluster)
    while not (await asyncio.wait([starting], timeout=SILENT_SECONDS))[0]:
        for nanny in list(cluster._created):
            with contextlib.suppress(psutil.Error):
                if nanny.pid and psutil.Process(nanny.pid).status() == psutil.STATUS_STOPPED:
                    psutil.Process(nanny.pid).resume()
    await starting
