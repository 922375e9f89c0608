"""One run's jobs in SLURM or PBS. dask-jobqueue writes their scripts."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any
from unittest import mock

from distributed import Security

from gilgai.jobs.execution.clusters import fence, no_http, retiring
from gilgai.jobs.execution.clusters.file import VARIABLE_NAME, ClusterFile
from gilgai.jobs.execution.clusters.scheduler import LOOPBACK

# On import it would make Ctrl-C exit with status 0, or fail if this is not the main thread.
with mock.patch("signal.signal"):
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.slurm import SLURMJob

VARIABLES = "keys/variables.sh"  # in the run's folder; it is removed with the keys
_FOR_PYTHON = {"PATH", "LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPATH", "LANG", "LC_ALL"}
_FOR_S3 = {"SSL_CERT_FILE", "SSL_CERT_DIR", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"}
# Workers import from their scratch folder, and Dask's own is shared by all of a node's users.
_PRIVATE_SCRATCH = (
    'scratch=$(mktemp -d "${DASK_TEMPORARY_DIRECTORY:-${TMPDIR:-/tmp}}/gilgai-XXXXXXXX") || exit',
    """trap 'rm -rf "$scratch"' EXIT""",
    'export DASK_TEMPORARY_DIRECTORY="$scratch"',
)
# In sbatch's environment, these would overrule the script, by which the workers are sized.
_OVERRULING = {
    "SBATCH_EXPORT",
    "SBATCH_JOB_NAME",
    "SBATCH_MEM_PER_CPU",
    "SBATCH_MEM_PER_GPU",
    "SBATCH_MEM_PER_NODE",
    "SBATCH_TIMELIMIT",
}
_COMMAND_SECONDS = 120
_JOB_ID = re.compile(r"^(?:Submitted batch job )?(\d+)(?:$|[. ;])", re.MULTILINE)


class BatchError(Exception):
    """A command of the batch system is missing or has failed."""


class BatchSystem:
    """`folder` takes the logs. Its name is that of every job, by which they are found again."""

    def __init__(self, cluster: ClusterFile, folder: Path, address: str, keys: Security) -> None:
        self.cluster, self.folder, self._address, self._keys = cluster, folder, address, keys
        self.title, self._is_slurm = cluster.system.upper(), cluster.system == "slurm"
        self._job: Any = SLURMJob if self._is_slurm else PBSJob
        self._listing = (
            ["squeue", "--noheader", "--all", "--format=%i %r", f"--name={folder.name}"]
            if self._is_slurm
            else ["qselect", "-N", folder.name]
        )

    def write_variables(self, store: str) -> None:
        """Write shell lines that set those of the driver's which a job on this `store` needs.

        A batch system stores the variables that it is asked to export, and PBS shows them in
        `qstat -f`. So it is given none: each job reads a file that only its owner can open.
        """
        file, named = self.folder / VARIABLES, self.cluster.variables
        lines = [
            f"export {name}={shlex.quote(value)}\n"
            for name, value in sorted(os.environ.items())
            if re.fullmatch(VARIABLE_NAME, name) and (name in named or _is_needed(name, store))
        ]
        file.touch(mode=0o600)
        file.write_bytes(os.fsencode("".join(lines)))

    def script(self, name: str) -> str:
        cluster, request = self.cluster, self.cluster.request()
        minutes, seconds = divmod(cluster.walltime, 60)
        # Off loopback, a worker listens on the address by which it reaches the scheduler.
        flags = [] if cluster.interface else ["--host", LOOPBACK]
        flags += ["--no-dashboard", "--dashboard-address", no_http.ADDRESS]
        flags += ["--preload", no_http.__name__, "--preload", fence.__name__]
        prologue = [
            f"export {retiring.BEGAN}=$(date +%s)",
            f". {shlex.quote(str(self.folder / VARIABLES))}",
            *cluster.setup,
            *_PRIVATE_SCRATCH,
        ]
        # SLURM exports every variable unless it is told not to. PBS exports none unless asked.
        exports = ["--export=NONE"] if self._is_slurm else []
        job = self._job(
            self._address,
            name=name,
            job_name=self.folder.name,
            cores=request.cores,
            processes=request.cores,
            memory=request.memory,
            walltime=f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
            queue=cluster.queue,
            account=cluster.account,
            interface="",
            protocol="tls",
            security=self._keys,
            python=shlex.quote(cluster.python or sys.executable),
            log_directory=str(self.folder),
            job_extra_directives=[*exports, *request.directives],
            job_directives_skip=request.replaced,
            job_script_prologue=prologue,
            worker_extra_args=[*flags, *retiring.flags(request.walltime)],
        )
        return str(job.job_script())

    def try_out(self) -> None:
        """See that a job would be accepted, without running one."""
        for command in (self._job.submit_command, self._job.cancel_command, self._listing[0]):
            if not shutil.which(command):
                remedy = f"run this on a node that can submit to {self.title}"
                raise BatchError(f"there is no {command} command here; {remedy}")
        try:
            if self._is_slurm:
                self._submit("trial", "--test-only")
            else:
                self.cancel(_JOB_ID.findall(self._submit("trial", "-h")))
        except BatchError as error:
            remedy = "check queue, account, cores, memory, walltime and directives"
            raise BatchError(f"{error}; {remedy}") from None

    def submit(self, name: str) -> str:
        """Gives the job's id. Its workers' names start with `name`."""
        answer = self._submit(name)
        if not (ids := _JOB_ID.findall(answer)):
            raise BatchError(f"{self._job.submit_command} gave no job id: {answer.strip():.300}")
        return str(ids[-1])

    def _submit(self, name: str, *flags: str) -> str:
        file = self.folder / "job.sh"
        file.write_text(self.script(name))
        hidden, overruled = set(_OVERRULING), self.cluster.request().keys
        for key, variable in (("queue", "SBATCH_PARTITION"), ("account", "SBATCH_ACCOUNT")):
            if getattr(self.cluster, key) or key in overruled:
                hidden.add(variable)
        return _call(self._job.submit_command, *flags, str(file), hidden=hidden)

    def listed(self) -> dict[str, str]:
        """The jobs that wait or run, each with the reason for waiting if that is known."""
        rows = re.findall(r"^(\d+)\S* ?(.*)", _call(*self._listing), re.MULTILINE)
        return {job: "" if reason == "None" else reason for job, reason in rows}

    def cancel(self, ids: Iterable[str]) -> None:
        if ids := sorted(ids):
            _call(self._job.cancel_command, *ids)

    def last_words(self, job: str) -> str:
        """The end of a job's log of errors."""
        for pattern in (f"*-{job}.err", f"{job}.*ER", f"*.e{job}"):
            for file in self.folder.glob(pattern):
                lines = file.read_text(errors="replace").splitlines()
                faults = [line for line in lines if re.search("error|not found", line, re.I)]
                return f"{''.join((faults or lines)[-1:]).strip():.300}"
        return ""


def _call(*command: str, hidden: Collection[str] = ()) -> str:
    """`hidden` are variables to keep from it."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            env={name: value for name, value in os.environ.items() if name not in hidden},
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission or a cancellation short
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BatchError(f"{command[0]} failed ({error})") from None
    if done.returncode:
        words = " ".join((done.stderr or done.stdout).split())
        raise BatchError(f"{command[0]} refused ({words:.400})")
    return done.stdout


def _is_needed(name: str, store: str) -> bool:
    if name.startswith("AWS_") or name.upper() in _FOR_S3:
        return store.startswith("s3://")
    return name in _FOR_PYTHON or name == "GILGAI_HOME" or name.startswith(("DASK_", "NUMBA_"))
