"""No cluster that gilgai starts or describes admits a client without its keys."""

import contextlib
import os
import shlex
import shutil
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml
from distributed import Client
from support.jobs import free_port, leaf_job, wait_until, write_job
from support.paths import DEPLOY

from gilgai import storage
from gilgai.jobs.execution.clusters import local
from gilgai.jobs.execution.clusters.batch import VARIABLES, BatchSystem
from gilgai.jobs.execution.clusters.file import ClusterFile, read_cluster_file
from gilgai.jobs.execution.clusters.tls import temporary_keys
from gilgai.jobs.private import private_folder


def listening(process):
    """The addresses on which a process of this test's and its children listen."""
    found = set()
    for member in [process, *process.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            found |= {tuple(c.laddr) for c in member.net_connections() if c.status == "LISTEN"}
    return found


def first_bytes(address, context=None):
    """What a port says. Dask greets whoever it admits, and an HTTP server answers a request."""
    with socket.create_connection(address, timeout=30) as line, contextlib.suppress(OSError):
        if context:
            with context.wrap_socket(line) as secured:
                return secured.recv(8)
        line.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        return line.recv(8)
    return b""


def trusting(keys=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if keys:
        context.load_cert_chain(keys / "cert.pem", keys / "key.pem")
    return context


def assert_closed(addresses, keys, folder):
    temporary_keys(folder / "wrong")
    assert len(addresses) == 3  # the scheduler, one nanny and its worker
    for address in addresses:
        assert address[0] == "127.0.0.1"
        assert first_bytes(address, trusting(keys))
        assert first_bytes(address, trusting(folder / "wrong")) == b""
        assert first_bytes(address, trusting()) == b""
        assert first_bytes(address)[:1] in (b"", b"\x15")  # nothing, or a TLS alert
    assert [path.stat().st_mode & 0o077 for path in (keys, *keys.iterdir())] == [0, 0, 0]


def test_the_local_cluster_admits_only_its_own_keys(tmp_path):
    before = listening(psutil.Process())
    with local.local_cluster(1, print) as workers:
        workers.started.result()
        client = workers.execute._client
        keys = Path(client.security.tls_client_key).parent
        assert_closed(listening(psutil.Process()) - before, keys, tmp_path)
        with pytest.raises(OSError, match=r"Timed out|closed"):
            Client(client.scheduler.address.replace("tls", "tcp"), timeout=0.3)
        assert client.submit(abs, -2).result() == 2
    assert not keys.exists()


def pods():
    job, policy = yaml.safe_load_all((DEPLOY / "kubernetes/job.yaml").read_text())
    assert policy["kind"] == "NetworkPolicy"
    cluster = job["spec"]["cluster"]["spec"]
    return cluster["scheduler"]["spec"], cluster["worker"]["spec"], job["spec"]["job"]["spec"]


def test_every_kubernetes_pod_demands_the_key():
    for pod in pods():
        (container,) = pod["containers"]
        flags = {word.partition("=")[0] for word in container["args"]}
        assert {"--tls-ca-file", "--tls-cert", "--tls-key"} <= flags
        assert pod["automountServiceAccountToken"] is False


def test_kubernetes_pods_can_write_the_volume_and_a_failed_driver_frees_the_cluster():
    *_, driver = pods()
    assert driver["restartPolicy"] == "Never"
    for user in (pod["securityContext"] for pod in pods()):
        assert f"USER {user['runAsUser']}\n" in (DEPLOY / "Containerfile").read_text()
        assert (user["fsGroup"], user["fsGroupChangePolicy"]) == (1000, "OnRootMismatch")


@pytest.mark.slow
def test_the_kubernetes_commands_run_a_job_on_closed_ports(tmp_path):
    """Each container's command is a process here, on loopback, with a folder for the volume."""
    scheduler, worker, driver = pods()
    changes = {"/data": str(tmp_path), "gilgai-scheduler": "127.0.0.1", "8786": str(free_port())}
    changes["job.toml"] = Path(write_job(tmp_path, leaf_job(run={"kind": "simulate"}))).name

    def command(container):
        line = shlex.join(container["command"] + container["args"])
        for old, new in changes.items():
            line = line.replace(old, new)
        program, *words = shlex.split(line)
        path = os.pathsep.join([str(Path(sys.executable).parent), os.defpath])
        return [shutil.which(program, path=path), *words]

    def addresses():
        return set().union(*(listening(psutil.Process(server.pid)) for server in servers))

    subprocess.run(command(scheduler["initContainers"][0]), check=True)
    with contextlib.ExitStack() as stack:
        servers, waiting = [], subprocess.Popen(command(driver["initContainers"][0]))
        stack.callback(waiting.wait)
        stack.callback(waiting.terminate)
        for pod in (scheduler, worker):
            servers.append(subprocess.Popen([*command(pod["containers"][0]), "--host=127.0.0.1"]))
            stack.callback(servers[-1].wait)
            stack.callback(servers[-1].terminate)
            wait_until(addresses)
        assert waiting.wait(60) == 0
        subprocess.run(command(driver["containers"][0]), check=True, timeout=300)
        assert_closed(addresses(), tmp_path / ".gilgai-keys", tmp_path)
    assert storage.open_results(tmp_path / "results.zarr")["run"]["runoff"].sum() > 0


@pytest.mark.parametrize("store", ["s3://bucket/results", "/data/results"])
@pytest.mark.parametrize("system", ["slurm", "pbs"])
def test_a_batch_job_gets_only_the_variables_that_it_needs(system, store, tmp_path, monkeypatch):
    given = {"AWS_SECRET_ACCESS_KEY": "it's $ecret", "GILGAI_TOKEN": "t" * 20, "LICENCE": "a b"}
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    (python := tmp_path / "python").write_text(
        '#!/bin/sh\nenv; ls -ld "$DASK_TEMPORARY_DIRECTORY"\n'
    )
    python.chmod(0o700)
    table = {"system": system, "cores": 1, "memory": "1 GB", "python": str(python)}
    keys = temporary_keys(tmp_path / "keys")
    cluster = ClusterFile.parse(table | {"variables": ["LICENCE"]})
    batch = BatchSystem(cluster, tmp_path, "tls://127.0.0.1:1", keys)
    batch.write_variables(store)
    script = batch.script("j")
    assert "ecret" not in script
    assert ("#SBATCH --export=NONE" in script) == (system == "slurm")
    assert (tmp_path / VARIABLES).stat().st_mode & 0o077 == 0

    *lines, scratch = subprocess.run(
        ["/bin/bash"], input=script, env={}, text=True, capture_output=True, check=True
    ).stdout.splitlines()
    seen = dict(line.split("=", 1) for line in lines)
    assert (seen["LICENCE"], seen["PATH"]) == ("a b", os.environ["PATH"])
    assert "GILGAI_TOKEN" not in seen
    assert seen.get("AWS_SECRET_ACCESS_KEY") == ("it's $ecret" if "s3" in store else None)
    assert scratch.startswith("drwx------")
    assert not Path(seen["DASK_TEMPORARY_DIRECTORY"]).exists()


def test_the_shipped_cluster_files_export_nothing():
    for system in ("slurm", "pbs"):
        assert read_cluster_file(DEPLOY / f"{system}.toml").directives == ()


def test_a_private_folder_and_its_new_parents_are_closed(tmp_path):
    queue = private_folder(tmp_path / "home/queue")
    queue.chmod(0o755)
    private_folder(queue)
    assert [path.stat().st_mode & 0o077 for path in (queue, queue.parent)] == [0, 0]
