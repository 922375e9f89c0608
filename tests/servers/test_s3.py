"""Stores in a real S3 server, on loopback."""

import contextlib
import json
import os
import signal
import subprocess

import httpx
import psutil
import pytest
from support.jobs import (
    GILGAI,
    assert_same_results,
    free_port,
    leaf_job,
    mixed_job,
    wait_until,
    write_job,
)

from gilgai import jobs, storage
from gilgai.storage.store.places import bucket
from gilgai.storage.store.places.base import LOCK
from gilgai.storage.store.store import Store

pytestmark = pytest.mark.s3
SMALL = leaf_job(sweep={"kind": "sweep", "members": 8, "period": [1960, 1960]})
PORTS = ("master", "volume", "filer", "s3")


@pytest.fixture(scope="module", autouse=True)
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s3")
    keys = {"accessKey": "test", "secretKey": "test-secret"}
    user = {"name": "tester", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "users.json").write_text(json.dumps({"identities": [user]}))
    ports = {f"{name}.port{kind}": free_port() for name in PORTS for kind in ("", ".grpc")}
    options = {"ip": "127.0.0.1", "ip.bind": "127.0.0.1", "dir": folder, "s3": "true", **ports}
    options |= {"s3.config": folder / "users.json", "s3.port.iceberg": 0}
    options |= {"master.telemetry": "false", "master.volumeSizeLimitMB": 64, "volume.max": 100}
    arguments = ["weed", "server", *(f"-{key}={value}" for key, value in options.items())]
    with (folder / "log").open("w") as log, pytest.MonkeyPatch.context() as patch:
        process = subprocess.Popen(arguments, stdout=log, stderr=log, cwd=folder)
        try:
            for name in [name for name in os.environ if name.startswith("AWS_")]:
                patch.delenv(name)
            patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{ports['s3.port']}")
            patch.setenv("AWS_ACCESS_KEY_ID", keys["accessKey"])
            patch.setenv("AWS_SECRET_ACCESS_KEY", keys["secretKey"])

            def has_bucket():
                with (
                    contextlib.suppress(httpx.TransportError),
                    httpx.Client(trust_env=False) as web,
                ):
                    web.post(f"http://127.0.0.1:{ports['filer.port']}/buckets/results/")
                    return web.get(os.environ["AWS_ENDPOINT_URL"]).status_code == 403
                return False

            wait_until(has_bucket)
            sockets = psutil.Process(process.pid).net_connections()
            assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}
            yield
        finally:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return jobs.run(mixed_job(1000), tmp_path_factory.mktemp("local"))


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(bucket, "LEASE_SECONDS", 2.0)


def test_a_killed_run_resumes_to_the_bits_of_a_local_one(local, gilgai, tmp_path, monkeypatch):
    job, store = mixed_job(10), Store("s3://results/a study/out.zarr")
    run = ["run", write_job(tmp_path, job), "--out", store.name, "--workers", "2"]
    process = subprocess.Popen([*GILGAI, *run], start_new_session=True)
    try:
        wait_until(lambda: len(store.finished_tasks("sweep")) > 1)
        os.killpg(process.pid, signal.SIGKILL)
    finally:
        process.kill()
    process.wait()
    status, _, errors = gilgai(*run)
    assert status == 0, errors
    assert "The store is locked" in errors
    assert "fit: already done" in errors
    assert_same_results(local, storage.open_results(store.name), job["studies"])

    store.place.write("sweep/nse/c/0/1", b"rubbish")
    store.place.delete("dam/annual_yield/c/1/0/0/0/0")
    assert gilgai("verify", store.name)[0] == 1
    assert gilgai("verify", store.name, "--repair")[0] == 0
    assert_same_results(local, storage.open_results(store.name), job["studies"])

    monkeypatch.chdir(tmp_path)
    assert gilgai("report", store.name)[0] == 0
    assert "Yield" in (tmp_path / "out.html").read_text()
    assert gilgai("export", store.name, "--study", "dam", "--out", "dam.csv")[0] == 0
    source = {"store": store.name, "study": "fit"}
    later = jobs.run(leaf_job(run={"kind": "simulate", "parameters_from": source}), "later")
    assert later["run"]["time_base"][0, 0] == local["fit"]["time_base"][0, 0]


def test_a_live_lock_is_respected(short_lease):
    with Store("s3://results/live").lock(), pytest.raises(ValueError, match="another run"):
        jobs.run(SMALL, "s3://results/live")
    assert (jobs.run(SMALL, "s3://results/live")["sweep"]["status"] == 1).all()


def test_a_writer_that_loses_its_lock_stops_and_leaves_the_new_one(short_lease):
    store = Store("s3://results/lost")

    def is_lost():
        with contextlib.suppress(OSError):
            return bool(store.place.check_lock())
        return True

    with store.lock():
        assert not is_lost()
        store.place.write(LOCK, b"another's")
        wait_until(is_lost, 5)
    assert store.place.read(LOCK) == b"another's"


def test_overwriting_touches_no_neighbour():
    for name in ("job", "job2"):
        jobs.run(
            SMALL | {"studies": SMALL["studies"] | {"sweep2": SMALL["studies"]["sweep"]}},
            f"s3://results/{name}",
        )
    changed = leaf_job(sweep2=SMALL["studies"]["sweep"])
    with pytest.raises(ValueError, match="holds another job"):
        jobs.run(changed, "s3://results/job")
    assert "sweep" not in jobs.run(changed, "s3://results/job", overwrite=True)
    for name in ("job/sweep2", "job2/sweep"):
        store, study = name.split("/")
        assert (storage.open_results(f"s3://results/{store}")[study]["status"] == 1).all()


def test_users_files_are_kept_and_readers_notice_loss_and_overwriting(
    gilgai, tmp_path, short_lease
):
    store = Store("s3://results/shared")
    keys = [".DS_Store", "inputs/raw/notes.txt", "inputs/leaf/._rain", "sweep/nse/c/0/notes.txt"]
    store.place.write(keys[0], b"mine")
    results = jobs.run(SMALL, store.name)
    expected = results["sweep"]["nse"].values
    for key in (*keys, "later/notes.txt"):
        store.place.write(key, b"mine")
    store.place.delete("sweep/nse/c/0/0")
    with pytest.raises(ValueError, match="sweep/nse/c/0/0 is missing"):
        results["sweep"]["nse"].to_numpy()
    assert (jobs.run(SMALL, store.name)["sweep"]["nse"] == expected).all()

    for key in ("complete", "c/0"):
        store.place.delete(f"ledger/sweep/{key}")
    export = "export", store.name, "--study", "sweep", "--out", tmp_path / "a.csv"
    with store.lock():
        assert "being written" in gilgai(*export)[2]
    store.place.write(LOCK, b"a dead run's")
    assert gilgai(*export)[0] == 0

    with pytest.raises(ValueError, match="did not write later/notes"):
        jobs.run(leaf_job(later={"kind": "simulate"}), store.name, overwrite=True)
    with pytest.raises(ValueError, match="inside the store"):
        jobs.run(SMALL, f"{store.name}/inner")
    jobs.run(leaf_job(run={"kind": "simulate"}), store.name, overwrite=True)
    assert [store.place.read(key) for key in keys] == [b"mine"] * len(keys)
    assert list(store.place.keys("sweep")) == keys[-1:]
    with pytest.raises(ValueError, match="overwritten"):
        results["sweep"]["nse"].to_numpy()


def test_wrong_places_and_keys_are_refused(gilgai, tmp_path, monkeypatch):
    Store("s3://results/papers").place.write("thesis.txt", b"mine")
    job = write_job(tmp_path, SMALL)
    for out, message in {
        "s3://results/papers": "not a gilgai store",
        "s3://results": "NAME",
    }.items():
        status, _, errors = gilgai("run", job, "--out", out)
        assert (status, message in errors) == (2, True), errors
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    status, _, errors = gilgai("run", job, "--out", "s3://results/new")
    assert (status, "the keys" in errors) == (2, True), errors
