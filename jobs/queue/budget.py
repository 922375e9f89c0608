"""What the scheduler is told: the budget of cores, each job's claim, and what owners have used."""

import datetime
import json

from gilgai.jobs.queue.database import Database, Row
from gilgai.jobs.queue.owners import Owners
from gilgai.jobs.queue.scheduling import SMALL_SECONDS, Claim, Scheduler

_REMEMBERED = datetime.timedelta(days=1)  # how long an ended job counts against its owner


def budget_of(database: Database) -> int:
    """By default a long job can have the whole machine, which a small one then shares with it."""
    if cores := database.settings()["cores"]:
        return int(cores)
    from dask.system import CPU_COUNT  # heeds affinity and container limits

    return int(CPU_COUNT) + 1


def claim_of(job: Row, moment: datetime.datetime) -> Claim:
    compute = json.loads(job["compute"])
    is_elsewhere = "cluster" in compute or "scheduler" in compute  # only its driver is here
    waited = moment - datetime.datetime.fromisoformat(job["submitted"])
    return Claim(
        job["id"],
        job["owner"],
        job["store"],
        job["estimated_seconds"],
        most_cores=1 if is_elsewhere else compute.get("workers"),
        priority=job["priority"],
        waited_seconds=waited.total_seconds(),
        is_interrupted=job["state"] == "running",
    )


def scheduler_of(database: Database) -> Scheduler:
    since = (datetime.datetime.now(datetime.UTC) - _REMEMBERED).isoformat(timespec="seconds")
    rows = database.query(
        """SELECT owner, coalesce(estimated_seconds <= ?, 0) AS is_small, sum(core_seconds) AS used
        FROM jobs WHERE ended IS NULL OR ended >= ? GROUP BY owner, is_small""",
        SMALL_SECONDS,
        since,
    )
    used = {(row["owner"], bool(row["is_small"])): row["used"] for row in rows}
    shares = {owner["name"]: owner["share"] for owner in Owners(database).all()}
    return Scheduler(budget_of(database), shares, used)
