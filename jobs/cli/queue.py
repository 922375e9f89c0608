"""The queue's commands, and `serve`. Each imports what it needs, so that help is instant."""

import json
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from gilgai.jobs.errors import JobError, RunError, require_extra
from gilgai.jobs.execution.compute import LOCAL, ComputeFlags
from gilgai.jobs.queue.status import Status
from gilgai.jobs.service.client import Client
from gilgai.jobs.service.limits import Limits
from gilgai.jobs.service.transport import Listener
from gilgai.kernels.home import gilgai_home

if TYPE_CHECKING:
    from gilgai.jobs.queue.control import Queue

Id = Annotated[str, Parameter(name="ID", help="The job's id, as `submit` printed it.")]
AsJson = Annotated[bool, Parameter(name="--json", help="Print JSON.")]
Server = Annotated[
    str | None, Parameter(help="The URL of a gilgai service, in place of your own queue.")
]
_ON_LOOPBACK, _USUAL_LIMITS = Listener(), Limits()


def _queue(server: str | None) -> "Queue | Client":
    if server is not None:
        return Client(server)
    from gilgai.jobs.queue.control import Queue

    return Queue(gilgai_home())


def _summary(job: Status) -> str:
    return f"{job['id']}: {job['state']}, {job['tasks_done']:,}/{job['tasks_total']:,} tasks"


def submit(
    job: Path,
    /,
    *,
    out: str | None = None,
    compute: ComputeFlags = LOCAL,
    overwrite: bool = False,
    server: Server = None,
) -> None:
    """Check a job, queue a copy of it and its records, and print its id.

    Parameters
    ----------
    job
        The job file, in TOML or JSON.
    out
        The store: a folder such as results.zarr, or s3://BUCKET/NAME. With --server it is optional,
        and is a plain name among the service's stores.
    overwrite
        Discard stored studies that the job has changed or dropped.
    """
    from gilgai.jobs.queue.control import Queue
    from gilgai.jobs.queue.submission import Submission, new_id
    from gilgai.jobs.spec.job_file import JobText
    from gilgai.storage.store.store import Store

    if server is not None:
        if compute != LOCAL:
            raise JobError("--server: the service chooses where jobs run; drop the flags that do")
        print(Client(server).submit(job, out=out, overwrite=overwrite))
        return
    if out is None:
        raise JobError("--out is required; name the store, as --out results.zarr")
    compute.check_files()
    text, store = JobText.of(job), Store(out)
    submission = Submission(text, store, overwrite)
    queue, job_id = Queue(gilgai_home()), new_id()
    queue.check_free(store.location)
    submission.enqueue(queue.database, job_id, compute)
    for warning in submission.plan.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(job_id)


def list_(*, as_json: AsJson = False, server: Server = None) -> None:
    """List the queue's jobs, oldest first."""
    jobs = _queue(server).jobs()
    if as_json:
        print(json.dumps(jobs, indent=2))
        return
    rows = [("id", "state", "tasks", "submitted", "name", "store")]
    for job in jobs:
        tasks = f"{job['tasks_done']:,}/{job['tasks_total']:,}"
        rows.append((job["id"], job["state"], tasks, job["submitted"], job["name"], job["store"]))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def status(job_id: Id, /, *, as_json: AsJson = False, server: Server = None) -> None:
    """Show a queued job's state and progress."""
    job = _queue(server).status(job_id)
    if as_json:
        print(json.dumps(job, indent=2))
        return
    print(_summary(job))
    for key, value in job.items():
        if key in ("name", "store", "submitted", "started", "ended", "error") and value:
            print(f"  {key:<11}{value}")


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
        job = _queue(server).wait(job_id, timeout=timeout)
    except KeyboardInterrupt:
        raise RunError(f"stopped waiting; the job goes on until `gilgai cancel {job_id}`") from None
    if job["error"] and job["error"].startswith(REFUSED):
        raise JobError(f"{_summary(job)}: {job['error'].removeprefix(REFUSED)}")
    if job["state"] != "done":
        raise RunError(_summary(job) + (f": {job['error']}" if job["error"] else ""))
    print(_summary(job))


def logs(job_id: Id, /, *, server: Server = None) -> None:
    """Print what a queued job has said so far, and its answer once it is done."""
    print(_queue(server).logs(job_id), end="")


def cancel(job_id: Id, /, *, server: Server = None) -> None:
    """Stop a queued job and its workers. Finished tasks are kept."""
    print(_summary(_queue(server).cancel(job_id)))


def resume(job_id: Id, /, *, server: Server = None) -> None:
    """Queue a failed or cancelled job again, to do the tasks that it lacks."""
    print(_summary(_queue(server).resume(job_id)))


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
    """Offer the queue over HTTP or HTTPS, to those who have its token."""
    require_extra("service", "fastapi", "uvicorn", "python_multipart")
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


QUEUE_COMMANDS = (submit, list_, status, wait, logs, cancel, resume, runner, serve)
