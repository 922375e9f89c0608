"""Where the user wants tasks to run. Dask is slow to import, so clusters load on first use."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from gilgai.jobs.errors import JobError
from gilgai.jobs.execution.executors import Executor
from gilgai.jobs.execution.sharing import Workload, this_machine

if TYPE_CHECKING:
    from gilgai.jobs.execution.dispatch import Dispatcher
    from gilgai.storage.store.store import Store

Remote = AbstractContextManager["Dispatcher | None"]  # workers that are not on this machine


@dataclass(frozen=True)
class Compute:
    """The commands' flags for it.

    Parameters
    ----------
    workers
        The most processes of the local Dask cluster. By default one for each core.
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

    def joined(self, store: "Store", say: Callable[[str], None]) -> Remote:
        """Enter this before writing, so that a wrong address leaves no store behind."""
        if self.scheduler is not None:
            from gilgai.jobs.execution.clusters.joining import joined_cluster

            return joined_cluster(self.scheduler, self._tls_files, say)
        if self.cluster is not None:
            from gilgai.jobs.execution.clusters.starting import batch_cluster

            return batch_cluster(self.cluster, store, say)
        return contextlib.nullcontext()

    def executor(
        self,
        remote: "Dispatcher | None",
        store: "Store",
        say: Callable[[str], None],
        load: Workload,
    ) -> AbstractContextManager[Executor]:
        """What will run that work. Enter it under the store's lock, with what `joined` gave."""
        if remote is not None and load.most_tasks:
            return remote.checking_workers(store)
        return this_machine(self.workers, load, say)


@dataclass(frozen=True)
class UsersClient(Compute):
    """A Dask client that belongs to the user, and is left open."""

    client: Any = None

    def joined(self, store: "Store", say: Callable[[str], None]) -> Remote:
        from gilgai.jobs.execution.clusters.joining import users_cluster

        if getattr(self.client, "status", None) != "running" or self.client.asynchronous:
            raise JobError("client: give a distributed.Client that is open, and not asynchronous")
        return users_cluster(self.client, say)


ComputeFlags = Annotated[Compute, Parameter(name="*")]
LOCAL = Compute()
