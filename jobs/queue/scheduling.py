"""Which waiting jobs start now, and with how many cores.

Long jobs leave one core of the budget to small ones. Small jobs may borrow the others, but only
while no long job is ready to use them. So neither kind can keep the other waiting for long.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

SMALL_SECONDS = 60.0  # of one core, by the plan's estimate
_SECONDS_WORTH_A_CORE = 10.0
_SECONDS_PER_PRIORITY = 3600.0  # of waiting, so that a low priority is not passed over for ever


@dataclass(frozen=True)
class Claim:
    """A job that waits for cores, or holds some."""

    id: str
    owner: str
    store: str
    seconds: float | None  # of one core; not known for a job that an earlier release queued
    most_cores: int | None = None  # if the job states it
    priority: int = 0
    waited_seconds: float = 0
    is_interrupted: bool = False
    cores: int = 0  # that it holds

    @property
    def is_small(self) -> bool:
        return self.seconds is not None and self.seconds <= SMALL_SECONDS


def cores_for_long_jobs(budget: int) -> int:
    return max(budget - 1, 1)


def held_by_long_jobs(running: Sequence[Claim]) -> int:
    return sum(job.cores for job in running if not job.is_small)


@dataclass(frozen=True)
class Scheduler:
    budget: int
    shares: Mapping[str, float]  # by owner
    used: Mapping[tuple[str, bool], float]  # recent core-seconds, by owner and `is_small`

    def to_start(self, waiting: Sequence[Claim], running: Sequence[Claim]) -> list[Claim]:
        """`waiting` is oldest first. Each job that is returned has its `cores`."""
        started: list[Claim] = []
        while job := self._next(waiting, [*running, *started]):
            started.append(job)
        return started

    def _next(self, waiting: Sequence[Claim], running: Sequence[Claim]) -> Claim | None:
        stores = {job.store for job in running}
        ready = [job for job in waiting if job.store not in stores]
        free = self.budget - sum(job.cores for job in running)
        if long := [job for job in ready if not job.is_small]:
            first = self._first(long, running)
            cores = self._cores_for(first, long, running)
            if 0 < cores <= free:
                return replace(first, cores=cores)
            # Those cores are kept for it, as the small jobs that have them end.
            free -= cores
        if free > 0 and (small := [job for job in ready if job.is_small]):
            first = self._first(small, running)
            useful = first.most_cores or math.ceil((first.seconds or 1) / _SECONDS_WORTH_A_CORE)
            return replace(first, cores=min(useful, max(free // len(small), 1)))
        return None

    def _first(self, jobs: Sequence[Claim], running: Sequence[Claim]) -> Claim:
        """Of jobs of one kind. An owner's long job does not count against their small ones."""
        is_small = jobs[0].is_small
        held: Counter[str] = Counter()
        for job in running:
            if job.is_small == is_small:
                held[job.owner] += job.cores

        def urgency(job: Claim) -> tuple[bool, float]:
            return job.is_interrupted, job.priority + job.waited_seconds / _SECONDS_PER_PRIORITY

        def turn(job: Claim) -> tuple[bool, float, float, float]:
            share, used = self.shares[job.owner], self.used.get((job.owner, is_small), 0)
            return (
                not job.is_interrupted,
                held[job.owner] / share,
                used / share,
                -job.waited_seconds,
            )

        owners = dict.fromkeys(job.owner for job in jobs)
        firsts = (max((j for j in jobs if j.owner == owner), key=urgency) for owner in owners)
        return min(firsts, key=turn)

    def _cores_for(self, job: Claim, long: Sequence[Claim], running: Sequence[Claim]) -> int:
        """0 if it must wait for another long job. It keeps what it gets, so it takes no scraps."""
        most = cores_for_long_jobs(self.budget)
        owners = {other.owner for other in (*long, *running) if not other.is_small}
        part = self.shares[job.owner] / sum(self.shares[owner] for owner in owners)
        wanted = min(job.most_cores or most, math.ceil(most * part))
        left = most - held_by_long_jobs(running)
        return min(wanted, left) if 2 * left >= wanted else 0
