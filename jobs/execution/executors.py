"""Where tasks run: in this process, or on a local Dask cluster. For others, see `clusters`."""

import contextlib
import logging
import multiprocessing.resource_tracker
import signal
import sys
import tempfile
import types
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from gilgai.ensemble.core.errors import SettingsError

Work: TypeAlias = Callable[[int], None]


class Outcome(NamedTuple):
    task: int
    killed: bool = False  # whether it was given up for killing workers
    refusal: SettingsError | None = None


# Does the work for each task, and gives the outcomes as they come.
Executor: TypeAlias = Callable[[Work, Iterable[int]], Iterator[Outcome]]

COMPILING = "gilgai.compile"  # a logger, and the Dask topic that carries its messages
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
}
# At Python's usual threshold, searching for garbage slows a worker's imports.
_WORKER_PRELOAD = "import gc; gc.set_threshold(100_000)"


class _Relay(logging.Handler):
    def __init__(self, send: Callable[[str], Any]) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send(record.getMessage())


@contextlib.contextmanager
def relaying_compilation(send: Callable[[str], Any]) -> Iterator[None]:
    logger, relay = logging.getLogger(COMPILING), _Relay(send)
    logger.setLevel(logging.INFO)
    logger.addHandler(relay)
    try:
        yield
    finally:
        logger.removeHandler(relay)


@contextlib.contextmanager
def this_process(say: Callable[[str], None]) -> Iterator[Executor]:
    def execute(function: Work, tasks: Iterable[int]) -> Iterator[Outcome]:
        for task in tasks:
            try:
                function(task)
            except SettingsError as refusal:
                yield Outcome(task, refusal=refusal)
            else:
                yield Outcome(task)

    with relaying_compilation(say):
        yield execute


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
def local_cluster(workers: int, say: Callable[[str], None]) -> Iterator[Executor]:
    """One single-threaded worker process for each core granted, all on loopback.

    Other users of the machine can reach loopback too, so every port demands a throwaway key.
    """
    import dask
    from distributed import Client

    from gilgai.jobs.execution.clusters import no_http
    from gilgai.jobs.execution.clusters.scheduler import closed_cluster
    from gilgai.jobs.execution.clusters.tls import temporary_keys
    from gilgai.jobs.execution.dispatch import Dispatcher

    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gilgai-"))
        keys = temporary_keys(Path(scratch, "keys"))
        stack.enter_context(_without_main())
        stack.enter_context(dask.config.set({"temporary-directory": scratch}))
        with _children_deaf_to_interrupts():
            preload = [_WORKER_PRELOAD, no_http.__name__]
            cluster = stack.enter_context(
                closed_cluster(keys, n_workers=workers, threads_per_worker=1, preload=preload)
            )
            client = stack.enter_context(Client(cluster, security=keys, set_as_default=False))
        try:
            yield Dispatcher(client, say)
        finally:  # tasks are safe to cut short, and a polite close would wait for them
            for nanny in cluster.workers.values():
                with contextlib.suppress(Exception):
                    nanny.status = type(nanny.status).closing_gracefully
                    nanny.process.process._process.kill()
