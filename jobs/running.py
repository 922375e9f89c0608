"""Running a job to the end, or on from where it stopped."""

import contextlib
import functools
import os

import xarray as xr

from gilgai.jobs import executors
from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.job_file import JobSource
from gilgai.jobs.planning import Plan, plan_job
from gilgai.jobs.progress import Progress
from gilgai.jobs.recipe import stored_study
from gilgai.jobs.reconciling import outdated_studies, set_up
from gilgai.jobs.tasks import run_task
from gilgai.storage.results import open_results
from gilgai.storage.store import Store

_CLUSTER_WORTH_SECONDS = 4  # less work than this is over before workers would have started


def run(
    job: JobSource,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.DataTree:
    """Run a job into a store, doing only the tasks that the store lacks.

    Parameters
    ----------
    job
        A TOML or JSON file, or the same as a mapping, whose paths are then relative to the
        working folder.
    out
        The store's folder.
    workers
        The processes of a local Dask cluster. By default there is one for each core, or none if
        the job needs only a few seconds.
    scheduler
        The address of a Dask scheduler to use in its place. Its workers must see `out`.
    overwrite
        Discard stored studies that the job has changed or dropped, and those that depend on them.
    progress
        Print warnings and progress to standard error. The store keeps the warnings in any case.

    Returns
    -------
    xarray.DataTree
        As from `storage.open_results`.

    Raises
    ------
    ValueError
        For bad input, before anything is written.
    RuntimeError
        If work stops part way. What was finished is kept.
    """
    execute_job(job, Store(out), workers, scheduler, overwrite, Progress(quiet=not progress))
    return open_results(out)


def execute_job(
    job: JobSource,
    store: Store,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    progress: Progress,
) -> None:
    if workers is not None and scheduler is not None:
        raise JobError(
            "--workers starts a cluster and --scheduler joins one; give only one of them"
        )
    if workers is not None and not 1 <= workers <= 1024:
        raise JobError(f"--workers {workers}: give a number from 1 to 1024")
    store.check_writable()
    plan = plan_job(job, store.attributes().get("seed"))
    outdated_studies(store, plan, overwrite)
    with contextlib.ExitStack() as stack:
        if scheduler is not None:  # an address that is wrong must leave no store behind
            execute = stack.enter_context(executors.joined_cluster(scheduler, progress.say))
        stack.enter_context(store.lock())
        for warning in plan.warnings:
            progress.say(f"warning: {warning}")
        set_up(store, plan, overwrite)
        if scheduler is None:
            count = _local_workers(store, plan, workers)
            local = executors.local_cluster(count, progress.say) if count else None
            execute = stack.enter_context(local or executors.this_process(progress.say))
        for name in plan.studies:
            _run_study(store, name, execute, progress)


def _local_workers(store: Store, plan: Plan, asked: int | None) -> int:
    """How many worker processes to start; none if this process should do the work."""
    seconds, widest = 0.0, 0
    for name, attributes in store.studies().items():
        left = attributes["tasks_total"] - len(store.finished_tasks(name))
        seconds += plan.studies[name].seconds * left / attributes["tasks_total"]
        widest = max(widest, left)
    if asked is not None or seconds < _CLUSTER_WORTH_SECONDS:
        return (asked or 0) if widest else 0
    from dask.system import CPU_COUNT  # heeds affinity and container limits

    return min(CPU_COUNT, widest)


def _run_study(store: Store, name: str, execute: executors.Executor, progress: Progress) -> None:
    attributes, done = store.attributes(name), store.finished_tasks(name)
    _, tasks = stored_study(attributes)
    if len(done) == len(tasks):
        progress.say(f"{name}: already done")
        return
    version = attributes["fingerprint"], tasks.members_per_task
    function = functools.partial(run_task, str(store.path), name, version)
    with progress.study(name, len(done), len(tasks)) as advance:
        try:
            for stage in tasks.stages:
                for task in execute(function, (t for t in tasks.of(stage) if t not in done)):
                    advance(len(tasks.locate(task)[2]) if stage == "map" else 0)
        except Exception as error:
            cause = error if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
            raise RunError(
                f"study '{name}' stopped: {cause}. Finished tasks are kept; run it again to resume"
            ) from error
