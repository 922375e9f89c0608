"""Workers that stop without dying, and those that are only busy."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from support.jobs import wait_until

from gilgai.jobs.execution.clusters import fence, frozen, local

pytestmark = pytest.mark.slow
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@contextlib.contextmanager
def node(cluster, *flags):
    """A worker that leads a process group of its own."""
    flags += ("--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard")
    command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, "--nthreads=1"]
    with subprocess.Popen([*command, *flags], start_new_session=True) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(frozen, "SILENT_SECONDS", 6.0)


def test_a_frozen_worker_is_replaced_and_a_busy_one_is_not(tmp_path):
    def work(folder):
        import numba

        from gilgai.kernels.compiler import _OPTIONS

        def spin(steps):
            value = 0.5
            for _ in range(steps):
                value = 3.9 * value * (1 - value)
            return value

        Path(folder, str(os.getpid())).touch()
        if len(list(Path(folder).iterdir())) == 1:
            os.kill(os.getpid(), signal.SIGSTOP)
        kernel = numba.njit(nogil=_OPTIONS["nogil"])(spin)
        steps, seconds = 10**8, 0.0
        while seconds < 9:  # until one call outlasts the silence that is allowed
            began = time.monotonic()
            kernel(steps)
            seconds = time.monotonic() - began
            steps = int(steps * 11 / seconds)

    said = []
    with local.local_cluster(1, said.append) as workers:
        workers.started.result()
        workers.execute._client.submit(work, str(tmp_path), key="gilgai-0-a").result(120)
    assert len(list(tmp_path.iterdir())) == 2
    assert ["stopped answering" in line for line in said] == [True]


def test_a_worker_that_freezes_as_it_starts_is_woken(tmp_path, monkeypatch):
    once = f"open({str(tmp_path / 'first')!r}, 'x'); os.kill(os.getpid(), {signal.SIGSTOP:d})"
    preload = f"import contextlib, os\nwith contextlib.suppress(FileExistsError): {once}"
    monkeypatch.setattr(local, "_WORKER_PRELOAD", preload)
    with local.local_cluster(2, print) as workers:
        workers.started.result(90)
        workers.execute._client.wait_for_workers(2, 60)
    assert (tmp_path / "first").exists()


def test_a_dropped_worker_that_wakes_writes_nothing(tmp_path):
    def work(folder):
        from gilgai.storage.store.places import place_of

        place = place_of(folder)
        place.write("before", b"")
        os.kill(os.getpid(), signal.SIGSTOP)
        while not Path(folder, "woken").exists():  # the signal may reach this thread late
            time.sleep(0.01)
        try:
            place.write("after", b"")
        except OSError:
            Path(folder, "refused").touch()

    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, **LOOPBACK))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.enter_context(frozen.replacing_frozen_workers(client, print))
        worker = stack.enter_context(node(cluster, "--no-nanny", f"--preload={fence.__name__}"))
        task = client.submit(work, str(tmp_path), key="gilgai-0-a")
        wait_until((tmp_path / "before").exists)
        wait_until(lambda: not client.nthreads())
        (tmp_path / "woken").touch()
        worker.send_signal(signal.SIGCONT)
        wait_until(lambda: (tmp_path / "refused").exists() or worker.poll() is not None, 60)
        assert task.status == "pending"
    assert not (tmp_path / "after").exists()


def test_a_worker_whose_nanny_is_frozen_too_is_dropped(tmp_path):
    def work(folder):
        Path(folder, str(os.getpid())).touch()
        if len(list(Path(folder).iterdir())) == 1:
            os.killpg(0, signal.SIGSTOP)

    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, **LOOPBACK))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.enter_context(frozen.replacing_frozen_workers(client, print))
        for _ in range(2):
            stack.enter_context(node(cluster))
        client.submit(work, str(tmp_path), key="gilgai-0-a").result(90)
        assert len(client.nthreads()) == 1
    assert len(list(tmp_path.iterdir())) == 2
