"""A user's directive wins over the cluster file's keys, in the header and for the workers."""

import itertools
import os
import shlex

import pytest
from dask.utils import parse_bytes

from gilgai.ensemble.core.errors import SettingsError
from gilgai.jobs.execution.clusters.batch import BatchSystem
from gilgai.jobs.execution.clusters.file import ClusterFile
from gilgai.jobs.execution.clusters.tls import temporary_keys

GIB, HOUR = 2**30, 3600
KEYS = {"cores": 2, "memory": "8 GiB", "walltime": "1 h", "queue": "ours", "account": "ours"}


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    keys = temporary_keys(folder / "keys")

    def make(system, *directives):
        cluster = ClusterFile.parse(KEYS | {"system": system, "directives": list(directives)})
        return BatchSystem(cluster, folder, "tls://127.0.0.1:1", keys)

    return make


@pytest.mark.parametrize(
    ("system", "directive", "gone", "cores", "gibibytes", "seconds"),
    [
        ("slurm", "--mem-per-cpu=3G", "--mem=", 2, 6, HOUR),
        ("slurm", "--mem-per-c 1024 -c4", "--mem= --cpus-per-task=", 4, 4, HOUR),
        ("slurm", "--mem 16gb", "--mem=", 2, 16, HOUR),
        ("slurm", "--mem=0", "--mem=", 2, 8, HOUR),
        ("slurm", "--mem-per-gpu=9G --cpus-per-gpu=2", "--mem= --cpus-per-task=", 2, 8, HOUR),
        ("slurm", "--time=50", "-t", 2, 8, 3000),
        ("slurm", "-t50:01", "-t", 2, 8, 3060),
        ("slurm", "-t 1-2 # not -t 5", "-t", 2, 8, 26 * HOUR),
        ("slurm", "--time 1-2:30", "-t", 2, 8, 26.5 * HOUR),
        ("slurm", "--time=9 --time='02:00:00'", "-t", 2, 8, 2 * HOUR),
        ("slurm", "--time=0", "-t", 2, 8, 8760 * HOUR),
        ("slurm", "--time-min=45", "", 2, 8, 2700),
        ("slurm", "--ntasks=1", "-n", 2, 8, HOUR),
        ("slurm", "-n 4", "-n --cpus-per-task=", 4, 8, HOUR),
        ("slurm", "--ntasks-per-node=2 -c 3", "-n --cpus-per-task=", 6, 8, HOUR),
        ("slurm", "--part=theirs -Atheirs", "-p -A", 2, 8, HOUR),
        ("slurm", "--mem-bind=local --comment='a -t 5'", "", 2, 8, HOUR),
        ("pbs", "-l walltime=2:00:00", "walltime=", 2, 8, 2 * HOUR),
        ("pbs", "-lwalltime=3000,place=free", "walltime=", 2, 8, 3000),
        ("pbs", "-l select=1:ncpus=4:mem=16gb", "select=", 4, 16, HOUR),
        ("pbs", "-l ncpus=4 -l mem=4096MB", "select=", 4, 4, HOUR),
        ("pbs", "-l nodes=1:ppn=4", "select=", 4, 8, HOUR),
        ("pbs", "-q theirs -A theirs", "-q -A", 2, 8, HOUR),
    ],
)
def test_a_directive_wins(system, directive, gone, cores, gibibytes, seconds, batch):
    plain, lines = (batch(system, *d).script("j").splitlines() for d in ([], [directive]))
    dropped = [line for line in plain if line.startswith("#") and line not in lines]
    assert len(dropped) == len(gone.split())
    assert all(any(f" {start}" in line for line in dropped) for start in gone.split())
    assert any(line.endswith(f" {directive}") for line in lines)
    after = dict(itertools.pairwise(shlex.split(lines[-1])))
    assert (after["--nworkers"], after["--nthreads"]) == (str(cores), "1")
    share = pytest.approx(gibibytes * GIB / cores, rel=0.005)  # Dask writes two decimals
    assert parse_bytes(after["--memory-limit"]) == share
    assert after["--lifetime"] == f"{seconds - 600:.0f}s"


@pytest.mark.parametrize(
    ("directive", "expected"),
    [
        ("-l select=1:ngpus=1", ["select=1:ngpus=1:ncpus=2:mem=8192mb"]),
        ("-l mem=4gb", ["mem=4gb", "ncpus=2"]),
    ],
)
def test_pbs_is_still_asked_for_what_a_directive_leaves_out(directive, expected, batch):
    lines = batch("pbs", directive).script("j").splitlines()
    asked = [line.removeprefix("#PBS -l ") for line in lines if line.startswith("#PBS -l ")]
    assert asked == ["walltime=01:00:00", *expected]


@pytest.mark.parametrize(
    ("system", "directive", "message"),
    [
        ("slurm", "--mem-per-cpu=100", "give 0.8 GB or more"),
        ("slurm", "--mem=lots", "not an amount of memory"),
        ("slurm", "--time=2h", "not a length of time"),
        ("slurm", "-c 0", "not a count"),
        ("slurm", "--nodes=2-4", "raise max_jobs"),
        ("slurm", "-J mine", "by their name"),
        ("slurm", "--comment='a", "not closed"),
        ("pbs", "-N mine", "by their name"),
        ("pbs", "-l walltime=30", "a minute or more"),
        ("pbs", "-l select=2:ncpus=4", "raise max_jobs"),
        ("pbs", "-l select=1:ncpus=4+1:ncpus=2", "raise max_jobs"),
    ],
)
def test_a_directive_that_workers_cannot_follow_is_refused(system, directive, message, batch):
    with pytest.raises(SettingsError, match=f"directives: .*{message}"):
        batch(system, directive)


def test_sbatchs_variables_do_not_overrule_the_script(batch, tmp_path, monkeypatch):
    (tmp_path / "sbatch").write_text(f"#!/bin/sh\nenv > {tmp_path}/seen; echo 7\n")
    (tmp_path / "sbatch").chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for name in ("TIMELIMIT", "MEM_PER_CPU", "PARTITION", "QOS"):
        monkeypatch.setenv(f"SBATCH_{name}", "5")
    assert batch("slurm").submit("j") == "7"
    seen = (tmp_path / "seen").read_text().splitlines()
    assert [line for line in seen if line.startswith("SBATCH_")] == ["SBATCH_QOS=5"]
