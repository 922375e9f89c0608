"""Where the user wants tasks to run. Dask is slow to import, so clusters load on first use."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from gilgai.jobs.errors import JobError
from gilgai.jobs.execution.executors import Executor, this_process

if TYPE_CHECKING:
    from gilgai.jobs.execution.dispatch import Dispatcher
    from gilgai.storage.store.store import Store

_CLUSTER_WORTH_SECONDS = 4  # less work than this is over before workers would have started


@dataclass(frozen=True)
class Compute:
    """The commands' flags for it.

    Parameters
    ----------
    workers
        Processes of the local Dask cluster. By default one for each core.
    scheduler
        Address of a Dask scheduler to use in its place.
    cluster
        A file that describes SLURM or PBS jobs to use in its place.
    tls_ca_file
        For a tls:// scheduler, the certificate of the authority that signed its own.
    tls_cert
        Your certificate for that scheduler.
    tls_key
        The key of your certificate.
    """

    workers: int | None = None
    scheduler: str | None = None
    cluster: Path | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            problem = "--workers starts a cluster and --scheduler joins one"
            raise JobError(f"{problem}; give only one of them")
        if self.workers is not None and not 1 <= self.workers <= 1024:
            raise JobError(f"--workers {self.workers}: give a number from 1 to 1024")
        if self.cluster is not None and (self.workers, self.scheduler) != (None, None):
            other = "--workers" if self.scheduler is None else "--scheduler"
            raise JobError(f"--cluster and {other} each say where to run; give only one of them")
        flags = "--tls-ca-file, --tls-cert and --tls-key"
        if self._tls_files and self.scheduler is None:
            raise JobError(f"{flags} are for --scheduler; give its address, or leave them out")
        if len(self._tls_files) in (1, 2):
            raise JobError(f"{flags} go together; give all three")

    @property
    def _tls_files(self) -> list[Path]:
        return [file for file in (self.tls_ca_file, self.tls_cert, self.tls_key) if file]

    def check_files(self) -> None:
        """For work that starts later: refuse now what would fail then."""
        for file in self._tls_files:
            if not file.is_file():
                raise JobError(f"{file}: no such file; give the PEM file for this TLS flag")
        if self.cluster is not None:
            from gilgai.jobs.execution.clusters.file import read_cluster_file

            read_cluster_file(self.cluster)

    @contextlib.contextmanager
    def joined(self, store: "Store", say: Callable[[str], None]) -> Iterator["Session"]:
        """Enter this before writing, so that a wrong address leaves no store behind."""
        with contextlib.ExitStack() as stack:
            session = Session(self, store, say)
            if self.scheduler is not None:
                from gilgai.jobs.execution.clusters.joining import joined_cluster

                remote = joined_cluster(self.scheduler, self._tls_files, say)
                session.remote = stack.enter_context(remote)
            elif self.cluster is not None:
                from gilgai.jobs.execution.clusters.starting import batch_cluster

                session.remote = stack.enter_context(batch_cluster(Path(self.cluster), store, say))
            yield session


@dataclass(frozen=True)
class UsersClient(Compute):
    """A Dask client that belongs to the user, and is left open."""

    client: Any = None

    @contextlib.contextmanager
    def joined(self, store: "Store", say: Callable[[str], None]) -> Iterator["Session"]:
        from gilgai.jobs.execution.clusters.joining import checked_dispatcher

        if getattr(self.client, "status", None) != "running" or self.client.asynchronous:
            raise JobError("client: give a distributed.Client that is open, and not asynchronous")
        yield Session(self, store, say, checked_dispatcher(self.client, say, "client"))


ComputeFlags = Annotated[Compute, Parameter(name="*")]
LOCAL = Compute()


@dataclass
class Session:
    compute: Compute
    store: "Store"
    say: Callable[[str], None]
    remote: "Dispatcher | None" = None

    @contextlib.contextmanager
    def start(self, seconds: float, tasks: int) -> Iterator[Executor]:
        """Workers for about so many seconds of one core's work, in at most so many tasks at once.
        Call it under the store's lock."""
        if self.remote is not None and tasks:
            with self.remote.checking_workers(self.store):
                yield self.remote
            return
        count = self.compute.workers if tasks else 0
        if count is None and seconds >= _CLUSTER_WORTH_SECONDS:
            from dask.system import CPU_COUNT  # heeds affinity and container limits

            count = min(CPU_COUNT, tasks)
        if count:
            from gilgai.jobs.execution.clusters.local import local_cluster

            with local_cluster(count, self.say) as dispatcher:
                yield dispatcher
        else:
            with this_process(self.say) as execute:
                yield execute
