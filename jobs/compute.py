"""Where the user wants tasks to run."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from gilgai.jobs import executors
from gilgai.jobs.errors import JobError
from gilgai.storage.store import Store

_CLUSTER_WORTH_SECONDS = 4  # less work than this is over before workers would have started


@dataclass(frozen=True)
class Compute:
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            problem = "--workers starts a cluster and --scheduler joins one"
            raise JobError(f"{problem}; give only one of them")
        if self.workers is not None and not 1 <= self.workers <= 1024:
            raise JobError(f"--workers {self.workers}: give a number from 1 to 1024")

    @contextlib.contextmanager
    def joined(self, store: Store, say: Callable[[str], None]) -> Iterator["Session"]:
        """Enter this before writing, so that a wrong address leaves no store behind."""
        with contextlib.ExitStack() as stack:
            session = Session(self, store, say)
            if self.scheduler is not None:
                session.executor = stack.enter_context(
                    executors.joined_cluster(self.scheduler, say)
                )
            yield session


@dataclass
class Session:
    compute: Compute
    store: Store
    say: Callable[[str], None]
    executor: executors.Executor | None = None

    @contextlib.contextmanager
    def start(self, seconds: float, tasks: int) -> Iterator[executors.Executor]:
        """Workers for about so many seconds of one core's work, in at most so many tasks at once.
        Call it under the store's lock."""
        if self.executor is not None:
            yield self.executor
            return
        count = self.compute.workers if tasks else 0
        if count is None and seconds >= _CLUSTER_WORTH_SECONDS:
            from dask.system import CPU_COUNT  # heeds affinity and container limits

            count = min(CPU_COUNT, tasks)
        local = executors.local_cluster(count, self.say) if count else None
        with local or executors.this_process(self.say) as execute:
            yield execute
