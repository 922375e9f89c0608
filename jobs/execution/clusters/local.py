"""A cluster on this machine: a single-threaded worker process for each core, all on loopback."""

import contextlib
import multiprocessing.resource_tracker
import signal
import sys
import tempfile
import types
from collections.abc import Callable, Iterator
from pathlib import Path

import dask

from gilgai.jobs.execution.clusters import no_http
from gilgai.jobs.execution.clusters.scheduler import closed_cluster
from gilgai.jobs.execution.dispatch import Dispatcher

# At Python's usual threshold, searching for garbage slows a worker's imports.
_WORKER_PRELOAD = "import gc; gc.set_threshold(100_000)"


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """Keep spawned workers from running the user's script again: few scripts guard against it."""
    main = sys.modules["__main__"]
    stand_in = types.ModuleType("__main__")
    vars(stand_in).update(vars(main), __spec__=None, __file__=None)
    sys.modules["__main__"] = stand_in
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextlib.contextmanager
def _children_deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C goes to the whole process group. Only the driver should act on it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting this helper later would clear the mask. It tidies up after killed workers, which is
    # no cause for a warning.
    sys.warnoptions.append("ignore:resource_tracker")
    multiprocessing.resource_tracker.ensure_running()
    sys.warnoptions.pop()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def local_cluster(workers: int, say: Callable[[str], None]) -> Iterator[Dispatcher]:
    """Other users of the machine can reach loopback too, so every port demands a throwaway key."""
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gilgai-"))
        stack.enter_context(_without_main())
        stack.enter_context(dask.config.set({"temporary-directory": scratch}))
        keys, preload = Path(scratch, "keys"), [_WORKER_PRELOAD, no_http.__name__]
        cluster = closed_cluster(keys, n_workers=workers, threads_per_worker=1, preload=preload)
        with _children_deaf_to_interrupts():
            client = stack.enter_context(cluster)
        try:
            yield Dispatcher(client, say)
        finally:  # tasks are safe to cut short, and a polite close would wait for them
            for nanny in client.cluster.workers.values():
                with contextlib.suppress(Exception):
                    nanny.status = type(nanny.status).closing_gracefully
                    nanny.process.process._process.kill()
