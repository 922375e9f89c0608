"""Jobs through a real SLURM, on loopback in a private network namespace."""

import contextlib
import os
import signal
import socket
import subprocess
from pathlib import Path

import psutil
import pytest
from support.jobs import GILGAI, assert_same_results, leaf_job, wait_until, write_job
from support.paths import DEPLOY

from gilgai import jobs, storage
from gilgai.jobs.execution.clusters.batch import BatchSystem
from gilgai.jobs.execution.clusters.file import ClusterFile
from gilgai.jobs.execution.clusters.tls import temporary_keys

pytestmark = pytest.mark.slurm
YEARS = {"period": [1960, 1962]}
JOB = leaf_job(
    fit={"kind": "calibrate", "max_generations": 5, **YEARS},
    sweep={"kind": "sweep", "members": 103, "members_per_task": 8, "keep": ["runoff"], **YEARS},
    run={"kind": "simulate", "parameters_from": "fit"},
)
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes={host} Default=YES State=UP
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def queued():
    return output("squeue", "--noheader", "--format=%i").split()


def listeners():
    return {c.laddr.ip for c in psutil.net_connections("tcp") if c.status == "LISTEN"}


@pytest.fixture(scope="module", autouse=True)
def slurm(tmp_path_factory):
    if [name for _, name in socket.if_nameindex()] != ["lo"] or listeners():
        pytest.fail("this needs a network namespace of its own; run `make test-slurm`")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Without an address other than 127.0.0.1, SLURM resolves none.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    folder, host = tmp_path_factory.mktemp("slurm"), socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, host=host))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    munge = [f"--{part}-file={folder}/munge.{part}" for part in ("key", "pid", "seed", "log")]
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", f"{Path(GILGAI[0]).parent}:{os.environ['PATH']}:/usr/sbin")

        def start(*command):
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder)
            stack.callback(process.wait)
            stack.callback(process.terminate)

        # Forced, because only its owner can enter the socket's folder.
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *munge)
        wait_until((folder / "munge.socket").exists, 10)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: output("sinfo", "--noheader", "--format=%T") == "idle", 30)
        yield
        output("scancel", "--partition=main")
        wait_until(lambda: not queued(), 40)


def files(folder, *lines):
    """The job, the store and the cluster file."""
    start = ['system = "slurm"', 'memory = "2 GB"', 'folder = "shared"']
    (folder / "cluster.toml").write_text("\n".join([*start, *lines]))
    return write_job(folder, JOB), str(folder / "out"), str(folder / "cluster.toml")


def test_a_job_equals_a_local_run(tmp_path):
    expected = jobs.run(JOB, tmp_path / "local")
    arguments = files(tmp_path, "cores = 1", 'directives = ["-c 2", "--mem-per-cpu=1G", "-t 20"]')
    subprocess.run(["sbatch", DEPLOY / "driver.sbatch", *arguments], check=True, cwd=tmp_path)
    addresses, seen = set(), set()

    def has_ended():
        addresses.update(listeners())
        seen.update(now := queued())
        return not now

    wait_until(has_ended)
    log = next(tmp_path.glob("gilgai-*.log")).read_text()
    assert "run: 1/1 tasks done" in log, log
    assert "Traceback" not in log, log
    assert_same_results(expected, storage.open_results(tmp_path / "out"), JOB["studies"])
    assert len(seen) == 2  # the driver, and one job of workers
    assert addresses == {"127.0.0.1"}
    assert not list((tmp_path / "shared").iterdir())


def test_a_refusal_leaves_nothing(gilgai, tmp_path):
    job, out, cluster = files(tmp_path, "cores = 1", 'queue = "absent"')
    status, _, errors = gilgai("run", job, "--out", out, "--cluster", cluster)
    assert (status, "invalid partition" in errors) == (2, True), errors
    assert not Path(out).exists()


def test_jobs_that_die_at_start_up_stop_the_run(gilgai, tmp_path):
    job, out, cluster = files(tmp_path, "cores = 1", 'python = "absent python"')
    status, _, errors = gilgai("run", job, "--out", out, "--cluster", cluster)
    assert (status, "absent python: command not found" in errors) == (1, True), errors
    assert not queued()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_stopping_the_driver_cancels_its_jobs(stop, tmp_path):
    job, out, cluster = files(tmp_path, "cores = 1", 'directives = ["--hold"]')
    process = subprocess.Popen(
        [*GILGAI, "run", job, "--out", out, "--cluster", cluster],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's & ignores it
    )
    try:
        wait_until(queued, 60)
        assert list(tmp_path.glob("shared/*/keys/key.pem"))
        process.send_signal(stop)
        errors = process.communicate(timeout=30)[1]
    finally:
        process.kill()
    assert (process.returncode, "Interrupted" in errors) == (1, True), errors
    assert "Traceback" not in errors, errors
    assert not queued()
    assert not list(tmp_path.glob("shared/*/keys"))


@pytest.mark.parametrize(
    "directives",
    [
        ["--mem-per-cpu=700", "--time=50:01", "-c 3"],
        ["--mem-per-c 700M -t 0-0:51 --ntasks=3", "--partition=main"],
        ["--mem=2100", "-t51", "--ntasks-per-node=3"],
    ],
)
def test_slurm_grants_what_the_workers_are_sized_for(directives, tmp_path):
    table = {"system": "slurm", "cores": 1, "memory": "1 GB", "queue": "main"}
    cluster = ClusterFile.parse(table | {"directives": [*directives, "--hold"]})
    batch = BatchSystem(cluster, tmp_path, "tls://127.0.0.1:1", temporary_keys(tmp_path / "keys"))
    job = batch.submit("j")
    granted = output("scontrol", "show", "job", job)
    batch.cancel([job])
    request = cluster.request()
    assert (request.cores, request.memory, request.walltime) == (3, 2100 * 2**20, 51 * 60)
    assert "TimeLimit=00:51:00" in granted
    assert "cpu=3,mem=2100M,node=1" in granted, granted
