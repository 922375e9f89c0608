"""Reading many catchments on several cores."""

import json
import os
import subprocess
import sys

import pytest
from support.jobs import write_job

from gilgai.jobs.process import CAN_FORK

needs_forks = pytest.mark.skipif(
    not CAN_FORK or len(os.sched_getaffinity(0)) < 2, reason="it cannot fork"
)

# It plans a job twice: alone, and then with forks that take over after the second catchment.
PROGRAM = """
import json, os, sys
from gilgai.jobs import forking, process
from gilgai.jobs.execution.progress import Progress
from gilgai.jobs.spec.catchments import read_catchments
from gilgai.jobs.spec.job_file import opened_job

def read():
    with opened_job("job.json") as (job, files):
        found = read_catchments(job, files, Progress().reading)
    checksums = {name: data.attrs["checksum"] for name, data in found.datasets.items()}
    return list(checksums.items()), found.unread, found.other_files

alone = read()
process.is_ours, forking._WORTH_SECONDS = True, 0
readers = set(forking.shared_map(lambda _: os.getpid(), range(9)))
print(json.dumps([alone, read(), len(readers)]))
"""


@needs_forks
def test_forks_read_the_same_records_and_faults_in_the_same_order(tmp_path):
    rows = ["name,file"]
    for number in range(50):
        rain = "-5" if number == 30 else number
        days = "".join(f"2001-01-{day:02},{rain},{day % 4}\n" for day in range(1, 20))
        (tmp_path / f"{number}.csv").write_text("date,rain,pet\n" + days)
        rows.append(f"c{number},{number}.csv")
    (tmp_path / "table.csv").write_text("\n".join(rows))
    job = {"catchments": {"all": {"table": "table.csv"}}, "model": {"name": "gr4j"}}
    write_job(tmp_path, job | {"studies": {"run": {"kind": "simulate"}}})
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    alone, shared, readers = json.loads(done.stdout)
    assert readers > 1
    assert shared == alone
    checksums, unread, _ = shared
    assert len(checksums) == 49
    assert "30.csv" in unread["c30"]
    assert "reading: 0/50 catchments" in done.stderr


INTERRUPTED_TWICE = """
import os, signal, time
from gilgai.jobs import forking, process

def slow(item):
    for _ in range(2 * (item == 3)):
        time.sleep(0.2)
        os.kill(os.getppid(), signal.SIGINT)
    time.sleep(0.1)

signal.signal(signal.SIGINT, signal.default_int_handler)
process.is_ours = True
try:
    list(forking.shared_map(slow, range(100)))
except KeyboardInterrupt:
    print("interrupted")
"""


@needs_forks
def test_a_second_interrupt_leaves_no_fork_waiting():
    command = [sys.executable, "-c", INTERRUPTED_TWICE]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (0, "interrupted\n", "")
