"""Running a job to the end, or on from where it stopped."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import xarray as xr

from gilgai.jobs.answers import answers, later_warnings
from gilgai.jobs.compute import Compute, OwnClient
from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.job_file import JobSource, JobText
from gilgai.jobs.planning import plan_job
from gilgai.jobs.progress import NotebookProgress, Progress, in_notebook
from gilgai.jobs.reconciling import outdated_studies, set_up
from gilgai.jobs.stages import RESUME, cause_of, run_studies
from gilgai.storage.results import open_results
from gilgai.storage.store import Store


def run(
    job: JobSource,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: Any = None,
    tls_ca_file: str | os.PathLike[str] | None = None,
    tls_cert: str | os.PathLike[str] | None = None,
    tls_key: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xr.DataTree:
    """Run a job into a store, doing only the tasks that the store lacks.

    Parameters
    ----------
    job
        A TOML or JSON file, or the same as a `Job` or a mapping, whose paths are then relative to
        the working folder.
    out
        The store's folder, or s3://BUCKET/NAME. By default a temporary one, which lasts until
        Python exits.
    workers
        The processes of a local Dask cluster. By default there is one for each core, or none if
        the job needs only a few seconds.
    scheduler
        The address of a Dask scheduler to use in its place. Its workers must see `out`.
    cluster
        A file that describes SLURM or PBS jobs to use in its place.
    client
        Your own `distributed.Client` to use in its place. It is left open.
    tls_ca_file, tls_cert, tls_key
        PEM files for a tls:// scheduler: its authority's certificate, and your certificate and key.
    overwrite
        Discard stored studies that the job has changed or dropped, and those that depend on them.
    progress
        Show warnings and progress; by default only in a notebook. The report has the warnings too.

    Returns
    -------
    xarray.DataTree
        As from `storage.open_results`.

    Raises
    ------
    ValueError
        For bad input, before anything is written. A model that proves unfit to build on is refused
        later, once all that does not depend on it is done.
    RuntimeError
        If work stops part way. What was finished is kept.
    """
    files = (None if f is None else Path(f) for f in (cluster, tls_ca_file, tls_cert, tls_key))
    compute = Compute(workers, scheduler, *files)
    if client is not None:
        if compute != Compute():
            raise JobError("client says where to run; give no workers, scheduler or cluster")
        compute = OwnClient(client=client)
    if out is None:
        out = Path(folder := tempfile.mkdtemp(prefix="gilgai-"), "results.zarr")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    is_quiet = not (in_notebook() if progress is None else progress)
    shown = NotebookProgress() if in_notebook() and not is_quiet else Progress(is_quiet)
    execute_job(job, Store(out), compute, overwrite, shown)
    for name, results, answer in () if is_quiet else answers(Store(out)):
        for warning in later_warnings(results, answer):
            shown.say(f"warning: {name}: {warning}")
    return open_results(out)


def execute_job(
    job: JobSource | JobText, store: Store, compute: Compute, overwrite: bool, progress: Progress
) -> None:
    store.check_writable()
    plan = plan_job(job, store.attributes().get("seed"))
    outdated_studies(store, plan, overwrite)
    try:
        with compute.joined(store, progress.say) as session, store.lock(progress.say):
            for warning in plan.warnings:
                progress.say(f"warning: {warning}")
            set_up(store, plan, overwrite)
            left, seconds = {}, 0.0
            for name, attributes in store.studies().items():
                total = attributes["tasks_total"]
                left[name] = set(range(total)) - store.finished_tasks(name)
                seconds += plan.studies[name].seconds * len(left[name]) / total
            with session.start(seconds, max(map(len, left.values()))) as execute:
                run_studies(store, left, execute, progress)
    except OSError as error:
        raise RunError(f"{store.name}: {cause_of(error)}. {RESUME}") from error
