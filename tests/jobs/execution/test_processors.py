"""A study lists the kinds of processor that ran it."""

import json
import platform

from distributed import Client, LocalCluster
from support.jobs import leaf_job

from gilgai import jobs
from gilgai.jobs.execution import on_worker
from gilgai.storage.store.store import Store

SWEEP = {"kind": "sweep", "members": 32, "members_per_task": 16, "period": [1960, 1961]}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}


def test_a_study_that_is_resumed_on_another_kind_warns(tmp_path, monkeypatch):
    job = leaf_job(mixed=SWEEP, plain=SWEEP)
    [here] = json.loads(jobs.run(job, tmp_path)["mixed"].attrs["processors"])
    assert here.startswith(platform.machine())
    Store(tmp_path).ledger("mixed").forget(1)
    job["studies"]["elsewhere"] = SWEEP
    monkeypatch.setattr(on_worker, "this_processor", lambda: "z80")
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        results = jobs.run(job, tmp_path, client=client)
    for name, kinds in {"mixed": [here, "z80"], "plain": [here], "elsewhere": ["z80"]}.items():
        assert json.loads(results[name].attrs["processors"]) == kinds
        assert ("2 kinds of processor" in results[name].attrs["warnings"]) == (name == "mixed")
