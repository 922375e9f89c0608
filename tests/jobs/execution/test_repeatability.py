"""Every kind of study, on several workers and through real kills."""

import os
import signal
import subprocess

import pytest
from support.jobs import GILGAI, assert_same_results, wait_until, write_job
from support.studies import STUDY_TABLES, every_kind

from gilgai import jobs, storage
from gilgai.ensemble.studies import STUDIES
from gilgai.storage.store.store import Store


def test_no_kind_is_left_out():
    assert {study["kind"] for study in STUDY_TABLES.values()} == set(STUDIES)


@pytest.mark.slow
def test_two_workers_and_kills_change_nothing(tmp_path):
    expected, store = jobs.run(every_kind(), tmp_path / "serial"), Store(tmp_path / "out")
    run = [
        *GILGAI,
        "run",
        write_job(tmp_path, every_kind(members_per_task=32)),
        "--out",
        store.location,
    ]
    for study in ("cma_es", "sobol", "surface", "mcmc", "region", "cleared"):
        process = subprocess.Popen([*run, "--workers", "2"], start_new_session=True)
        try:
            wait_until(lambda study=study: store.finished_tasks(study), 300)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    subprocess.run([*run, "--workers", "2"], check=True)
    assert_same_results(expected, storage.open_results(store.location), STUDY_TABLES)
