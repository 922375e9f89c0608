"""The queue's commands, and `serve`. Each imports what it needs, so that help is instant."""

import json
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from gilgai.jobs.cli.team import TEAM_COMMANDS, Server, print_table, queue_at
from gilgai.jobs.errors import JobError, RunError, require_extra
from gilgai.jobs.execution.compute import LOCAL, ComputeFlags
from gilgai.jobs.queue.status import Status
from gilgai.jobs.queue.system import check_system
from gilgai.jobs.service.client import Client
from gilgai.jobs.service.limits import Limits
from gilgai.jobs.service.transport import Listener
from gilgai.kernels.home import gilgai_home

if TYPE_CHECKING:
    from gilgai.jobs.queue.control import Queue

Id = Annotated[str, Parameter(name="ID", help="The job's id, as `submit` printed it.")]
AsJson = Annotated[bool, Parameter(name="--json", help="Print JSON.")]
Labels = Annotated[tuple[str, ...], Parameter(name="--label")]
_ON_LOOPBACK, _USUAL_LIMITS = Listener(), Limits()


def _summary(job: Status) -> str:
    return f"{job['id']}: {job['state']}, {job['tasks_done']:,}/{job['tasks_total']:,} tasks"


def _warn_if_draining(queue: "Queue | Client") -> None:
    if queue.overview()["draining"]:
        print("warning: the queue is draining; no job starts until `undrain`", file=sys.stderr)


def submit(
    job: Path,
    /,
    *,
    out: str | None = None,
    compute: ComputeFlags = LOCAL,
    overwrite: bool = False,
    labels: Labels = (),
    priority: int = 0,
    server: Server = None,
) -> None:
    """Check a job, queue a copy of it and its records, and print its id.

    Parameters
    ----------
    job
        The job file, in TOML or JSON.
    out
        The store: a folder such as results.zarr, or s3://BUCKET/NAME. With --server it is optional,
        and is a plain name among your stores there.
    overwrite
        Discard stored studies that the job has changed or dropped. Work that still holds is reused.
    labels
        Any short text by which to find the job. It may be repeated.
    priority
        From -100 to 100. Of your own jobs, the higher starts first.
    """
    from gilgai.jobs.queue.control import Queue
    from gilgai.jobs.queue.submission import Submission, new_id
    from gilgai.jobs.queue.ticket import Ticket
    from gilgai.jobs.spec.job_file import JobText
    from gilgai.storage.store.store import Store

    ticket = Ticket(labels=labels, priority=priority)
    if server is not None:
        if compute != LOCAL:
            raise JobError("--server: the service chooses where jobs run; drop the flags that do")
        client = Client(server)
        print(client.submit(job, out=out, overwrite=overwrite, labels=labels, priority=priority))
        _warn_if_draining(client)
        return
    check_system()
    if out is None:
        raise JobError("--out is required; name the store, as --out results.zarr")
    compute.check_files()
    text, store = JobText.of(job), Store(out)
    submission = Submission(text, store, overwrite)
    queue, job_id = Queue(gilgai_home()), new_id()
    queue.check_free(store.location)
    submission.enqueue(queue.database, job_id, compute, ticket)
    for warning in submission.plan.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(job_id)
    _warn_if_draining(queue)


def list_(
    *, owner: str | None = None, labels: Labels = (), as_json: AsJson = False, server: Server = None
) -> None:
    """List the queue's jobs, oldest first.

    Parameters
    ----------
    owner
        Only this owner's.
    labels
        Only those with this label. It may be repeated.
    """
    queue = queue_at(server)
    jobs = [job for job in queue.jobs() if owner in (None, job["owner"])]
    jobs = [job for job in jobs if set(labels) <= set(job["labels"])]
    if as_json:
        print(json.dumps(jobs, indent=2))
        return
    rows = [("id", "state", "tasks", "submitted", "name", "store", "owner", "labels")]
    for job in jobs:
        tasks = f"{job['tasks_done']:,}/{job['tasks_total']:,}"
        about = job["name"], job["store"], job["owner"], ", ".join(job["labels"])
        rows.append((job["id"], job["state"], tasks, job["submitted"], *about))
    print_table(rows)
    _warn_if_draining(queue)


def status(job_id: Id, /, *, as_json: AsJson = False, server: Server = None) -> None:
    """Show a queued job's state and progress."""
    job = queue_at(server).status(job_id)
    if as_json:
        print(json.dumps(job, indent=2))
        return
    print(_summary(job))
    for key, value in job.items():
        if key not in ("id", "state", "tasks_done", "tasks_total", "starts") and value:
            print(f"  {key:<11}{', '.join(value) if isinstance(value, list) else value}")


def wait(job_id: Id, /, *, timeout: float | None = None, server: Server = None) -> None:
    """Wait for a queued job to end. The exit status is 0 if it is done, and 2 if it is refused.

    Parameters
    ----------
    timeout
        Stop waiting after so many seconds. The job goes on.
    """
    from gilgai.jobs.queue.database import REFUSED

    if timeout is not None and not timeout >= 0:
        raise JobError(f"--timeout {timeout:g}: give a number of seconds, from 0 up")
    try:
        job = queue_at(server).wait(job_id, timeout=timeout)
    except KeyboardInterrupt:
        raise RunError(f"stopped waiting; the job goes on until `gilgai cancel {job_id}`") from None
    if job["error"] and job["error"].startswith(REFUSED):
        raise JobError(f"{_summary(job)}: {job['error'].removeprefix(REFUSED)}")
    if job["state"] != "done":
        raise RunError(_summary(job) + (f": {job['error']}" if job["error"] else ""))
    print(_summary(job))


def logs(job_id: Id, /, *, server: Server = None) -> None:
    """Print what a queued job has said so far, and its answer once it is done."""
    print(queue_at(server).logs(job_id), end="")


def cancel(job_id: Id, /, *, server: Server = None) -> None:
    """Stop a queued job and its workers. Finished tasks are kept."""
    print(_summary(queue_at(server).cancel(job_id)))


def resume(job_id: Id, /, *, server: Server = None) -> None:
    """Queue a failed or cancelled job again, to do the tasks that it lacks."""
    print(_summary(queue_at(server).resume(job_id)))


def runner(*, forever: bool = False) -> None:
    """Run queued jobs in the foreground, for systemd or cron. `submit` starts its own runner.

    Parameters
    ----------
    forever
        Wait for more jobs, in place of exiting when idle.
    """
    from gilgai.jobs.queue.database import Database
    from gilgai.jobs.queue.runner import Runner

    Runner(Database(gilgai_home())).run(forever)


def serve(
    *,
    listener: Annotated[Listener, Parameter(name="*")] = _ON_LOOPBACK,
    compute: ComputeFlags = LOCAL,
    limits: Annotated[Limits, Parameter(name="*")] = _USUAL_LIMITS,
) -> None:
    """Offer the queue over HTTP or HTTPS, to those who have a token."""
    check_system()
    require_extra("service", "fastapi", "uvicorn", "python_multipart", "prometheus_client")
    from gilgai.jobs.service import serving

    compute.check_files()
    serving.serve(gilgai_home(), listener, compute, limits)


def download(out: Path, fetch: Callable[[Path], Sequence[str] | None]) -> None:
    """Print Python's warnings, and those that `fetch` gives, as the command's own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        lines = fetch(out) or ()
    print(f"Wrote {out}")
    for line in (*(str(warning.message) for warning in caught), *lines):
        print(f"warning: {line}", file=sys.stderr)


QUEUE_COMMANDS = (submit, list_, status, wait, logs, cancel, resume, runner, serve, *TEAM_COMMANDS)
