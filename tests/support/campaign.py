"""The fault campaign: `make campaign TRIALS=100`.

Each trial runs one job through the real command, harms it at a seeded moment, does what its
messages say, and must end with the undisturbed results. It harms only what it made.
"""

import contextlib
import functools
import json
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from gilgai import jobs, storage
from gilgai.storage.store import Store

from .jobs import GILGAI, assert_same_results, command, leaf_job, wait_until, write_job
from .queues import own_queue, runner_of

JOB = leaf_job(
    fit={"kind": "calibrate", "max_generations": 30, "period": [1960, 1962]},
    sweep={"kind": "sweep", "members": 103, "members_per_task": 12, "period": [1960, 1962]}
    | {"keep": ["runoff"]},
    dam={"kind": "yield", "parameters_from": "fit", "replicates": 20, "years": 20}
    | {"members_per_task": 3, "capacities_ml": [2e5], "reliabilities": [0.9]}
    | {"generator": "markov_gamma"},
)
TASKS = 19
DASK = str(Path(sys.executable).with_name("dask"))
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Trial:
    def __init__(self, seed, folder):
        self.random, self.folder = random.Random(seed), folder
        self.job, self.out = write_job(folder, JOB), folder / "disk" / "out"
        self.out.parent.mkdir()
        self.stack = contextlib.ExitStack()

    def start(self, *arguments, **options):
        """A process that is killed, with its children, when the trial ends."""
        process = subprocess.Popen([*map(str, arguments)], start_new_session=True, **options)

        def stop():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()

        self.stack.callback(stop)
        return process

    def run(self, *flags, **options):
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        return self.start(*GILGAI, "run", self.job, "--out", self.out, *flags, **streams, **options)

    def moment(self, earliest=1):
        """Wait until some tasks are done, and then a little. At 0, the store is being laid out."""
        store, wanted = Store(self.out), self.random.randrange(earliest, TASKS - 6)
        wait_until(self.out.exists)
        wait_until(lambda: sum(len(store.finished_tasks(s)) for s in JOB["studies"]) >= wanted)
        time.sleep(self.random.uniform(0, 0.1))

    def expect(self, process, status, message=""):
        errors = process.communicate(timeout=180)[1]
        assert (process.returncode, message in errors) == (status, True), errors
        assert "Traceback" not in errors, errors

    def resume(self):
        self.expect(self.run(), 0)


def kill_a_worker(trial):
    process = trial.run("--workers", 2)
    trial.moment()
    with contextlib.suppress(psutil.Error, IndexError):  # the run may have just ended
        children = psutil.Process(process.pid).children()
        trial.random.choice([c for c in children if "spawn_main" in str(c.cmdline())]).kill()
    trial.expect(process, 0)


def kill_the_driver(trial):
    process = trial.run(*trial.random.choice([[], ["--workers", 1]]))
    trial.moment(earliest=0)
    process.kill()
    process.wait()
    trial.resume()


def kill_the_runner(trial):
    """Alone, or with all that it started, as when the power fails."""
    home = trial.stack.enter_context(own_queue(trial.folder / "home"))
    options = {"env": os.environ | {"GILGAI_HOME": str(home)}}
    flags = trial.random.choice([[], ["--workers", 1]])
    job = command("submit", trial.job, "--out", trial.out, *flags, **options).stdout.strip()
    runner = wait_until(lambda: runner_of(home))
    trial.moment(earliest=0)
    with contextlib.suppress(psutil.Error):  # the job may have just ended
        for process in [runner, *trial.random.choice([[], runner.children(recursive=True)])]:
            process.kill()
    waited = command("wait", job, **options)
    assert waited.returncode == 0, waited.stderr


def kill_the_scheduler(trial):
    file, loopback = trial.folder / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    loopback += ("--dashboard-address", "127.0.0.1:0", "--scheduler-file", file)
    scheduler = trial.start(DASK, "scheduler", "--port", 0, *loopback, **QUIET)
    trial.start(DASK, "worker", "--nthreads", 1, "--no-nanny", *loopback, **QUIET, cwd=trial.folder)
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    process = trial.run("--scheduler", json.loads(file.read_text())["address"])
    trial.moment()
    scheduler.kill()
    trial.expect(process, 1, "scheduler was lost")
    trial.resume()


def fill_the_disk(trial):
    """A small file system if one can be mounted; otherwise, a limit on the size of a file."""
    disk, size = str(trial.out.parent), f"size={trial.random.randrange(20, 1500)}k"
    flags = trial.random.choice([[], ["--workers", 1]])
    if subprocess.run(["mount", "-t", "tmpfs", "-o", size, "tmpfs", disk], **QUIET).returncode:
        limit = (trial.random.randrange(2000, 60_000),) * 2
        confine = functools.partial(resource.setrlimit, resource.RLIMIT_FSIZE, limit)
        trial.expect(trial.run(preexec_fn=confine), 1, "File too large")
    else:
        trial.stack.callback(subprocess.run, ["umount", "--lazy", disk], check=True)
        trial.expect(trial.run(*flags), 1, "No space left")
        subprocess.run(["mount", "-o", "remount,size=100m", disk], check=True)
    trial.resume()


def damage_chunks(trial):
    trial.resume()
    folders = [trial.out / name for name in (*JOB["studies"], "ledger")]
    chunks = sorted(p for folder in folders for p in folder.glob("*/c/**/*") if p.is_file())
    for chunk in trial.random.sample(chunks, trial.random.randrange(1, 6)):
        content = bytearray(chunk.read_bytes())
        place, harm = trial.random.randrange(len(content)), trial.random.randrange(3)
        content[place] ^= 1 << trial.random.randrange(8)
        chunk.write_bytes(content[:place] if harm else content)
        if harm == 2:
            chunk.unlink()
    assert command("verify", trial.out).returncode == 1
    repair = command("verify", trial.out, "--repair", "--workers", 1)
    assert repair.returncode == 0, repair.stderr


FAULTS = {
    fault.__name__: fault
    for fault in (
        kill_a_worker,
        kill_the_driver,
        kill_the_scheduler,
        fill_the_disk,
        damage_chunks,
        kill_the_runner,
    )
}


def undisturbed(folder):
    return jobs.run(JOB, folder).load()


def trial(seed, folder):
    """The results that a harmed run ends with."""
    from gilgai.jobs.verifying import verify

    harmed = Trial(seed, folder)
    with harmed.stack:
        [*FAULTS.values()][seed % len(FAULTS)](harmed)
        assert not list(verify(Store(harmed.out)).faults())
        return storage.open_results(harmed.out).load()


def main(trials):
    with tempfile.TemporaryDirectory() as folder:
        expected = undisturbed(folder)

    def passes(seed):
        verdict = "equal"
        with tempfile.TemporaryDirectory() as folder:
            try:
                assert_same_results(expected, trial(seed, Path(folder)), JOB["studies"])
            except Exception as error:
                verdict = f"FAILED: {error!r}"
        print(f"{seed}: {[*FAULTS][seed % len(FAULTS)]}: {verdict}", flush=True)
        return verdict == "equal"

    with ThreadPoolExecutor(2) as pool:
        equal = sum(pool.map(passes, range(trials)))
    print(f"{equal} of {trials} stores equal the undisturbed one")
    return equal < trials


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 100))
