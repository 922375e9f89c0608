"""A cluster for one run: a scheduler in this process, and workers in batch jobs."""

import contextlib
import secrets
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from distributed.utils import get_ip_interface

from gilgai.jobs.errors import JobError
from gilgai.jobs.execution.clusters.file import read_cluster_file
from gilgai.jobs.execution.clusters.frozen import replacing_frozen_workers
from gilgai.jobs.execution.clusters.scheduler import LOOPBACK, closed_cluster
from gilgai.jobs.execution.dispatch import Dispatcher
from gilgai.jobs.private import make_private
from gilgai.storage.store.store import Store


def _interrupt_on_termination(stack: contextlib.ExitStack) -> None:
    """A batch system ends the driver with SIGTERM, which would leave its jobs and keys behind."""
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)


@contextlib.contextmanager
def batch_cluster(file: Path, store: Store, say: Callable[[str], None]) -> Iterator[Dispatcher]:
    """No job is submitted until there are tasks. Logs are kept unless the run ends well."""
    cluster = read_cluster_file(file)
    request = cluster.request()
    if overruled := [key for key in request.keys if key in cluster.model_fields_set]:
        say(f"{file}: its directives take the place of {', '.join(overruled)}.")
    try:
        from gilgai.jobs.execution.clusters.batch import BatchError, BatchSystem
        from gilgai.jobs.execution.clusters.fleet import Fleet
    except ModuleNotFoundError:
        raise JobError("--cluster needs the extra: pip install '.[cluster]'") from None
    try:
        host = get_ip_interface(cluster.interface) if cluster.interface else LOOPBACK
    except ValueError as error:
        raise JobError(f"{file}: interface: {error}; name one that the nodes can reach") from None
    folder = cluster.shared_folder(file) / f"gilgai-{secrets.token_hex(4)}"
    try:
        make_private(folder)
    except OSError as error:
        remedy = "name one that you and the nodes can write to"
        raise JobError(f"{file}: folder: {folder.parent}: {error.strerror}; {remedy}") from None

    with contextlib.ExitStack() as stack:
        _interrupt_on_termination(stack)
        stack.callback(shutil.rmtree, folder / "keys", ignore_errors=True)
        client = stack.enter_context(closed_cluster(folder / "keys", host, n_workers=0))
        stack.enter_context(replacing_frozen_workers(client, say))
        batch = BatchSystem(cluster, folder, client.cluster.scheduler_address, client.security)
        batch.write_variables(store.location)
        try:
            batch.try_out()
        except BatchError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise JobError(f"{file}: {error}") from None
        fleet = Fleet(batch, client, store, say)
        stack.enter_context(fleet.kept())
        yield Dispatcher(client, say, request.cores * cluster.max_jobs, fleet.watch)
    shutil.rmtree(folder, ignore_errors=True)
