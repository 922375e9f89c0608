"""Clients that stall or leave, and a service that is killed, over real sockets on loopback."""

import asyncio
import contextlib
import json
import os
import socket
import subprocess
import sys
import threading

import httpx
import psutil
import pytest
import uvicorn
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from support.jobs import leaf_job, wait_until, write_job
from support.queues import TINY, add_job, own_queue, serving

from gilgai import jobs
from gilgai.jobs.queue.database import Database
from gilgai.jobs.service.connections import closing_when_stalled
from gilgai.jobs.service.scratch import new_folder_of, scratch_folder, using_scratch
from gilgai.storage.store.store import Store

STALL = 0.1
WITHOUT_FCNTL = """
import sys
import asyncio, subprocess, filelock  # each has its own way on Windows
sys.modules["fcntl"] = None
from gilgai.jobs.cli import main
sys.exit(main(sys.argv[1:]))
"""


async def plain_app(scope, receive, send):
    with contextlib.suppress(ClientDisconnect):
        await Request(scope, receive).body()
        await asyncio.sleep(4 * STALL if scope["path"] == "/slow" else 0)
        await Response(b"x" * (30_000_000 if scope["path"] == "/large" else 1))(
            scope, receive, send
        )


@pytest.fixture(scope="module")
def watched():
    config = uvicorn.Config(
        plain_app, http=closing_when_stalled(STALL), lifespan="off", ws="none", log_config=None
    )
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listening:
        thread = threading.Thread(target=server.run, args=[[listening]])
        thread.start()
        wait_until(lambda: server.started)
        yield server.server_state.connections, listening.getsockname()
        server.should_exit = True
        thread.join()


@pytest.mark.parametrize(
    "sent",
    [
        b"",
        b"GET / HTTP/1.1\r\nHost:",
        b"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nhalf",
        b"GET /large HTTP/1.1\r\nHost: x\r\n\r\n",
    ],
    ids=["nothing", "headers", "upload", "download"],
)
def test_a_stalled_connection_is_closed(sent, watched):
    connections, address = watched
    with socket.create_connection(address, 30) as line:
        line.sendall(sent)
        line.recv(1)  # the reply has begun, or the connection has been closed
        wait_until(lambda: not connections, 30)


def test_a_slow_answer_is_no_stall(watched):
    with socket.create_connection(watched[1], 30) as line:
        line.sendall(b"GET /slow HTTP/1.1\r\nHost: x\r\n\r\n")
        assert b" 200 " in line.recv(100)


def test_scratch_is_cleared_unless_a_service_is_using_it(tmp_path):
    scratch_folder(tmp_path).mkdir(parents=True)
    with using_scratch(tmp_path):
        (file := new_folder_of(tmp_path, "ann") / "export.csv").touch()
        with using_scratch(tmp_path):
            assert file.exists()
    with using_scratch(tmp_path):
        assert not file.parent.exists()


@pytest.mark.slow
def test_an_export_stops_when_its_client_leaves_or_the_service_is_killed(tmp_path):
    store = Store(tmp_path / "out")
    jobs.run(leaf_job(run={"kind": "sweep", "members": 1000, "keep": ["runoff"]}), store.path)
    with own_queue(tmp_path / "home") as home, serving(home) as (service, url):
        add_job(database := Database(home), "job", store.path, state="done")
        own = {"run": store.attributes("run")["fingerprint"]}
        (database.folder_of("job") / "fingerprints.json").write_text(json.dumps(own))
        token, scratch = (home / "service/token").read_text().strip(), scratch_folder(home)
        head = f"Host: localhost\r\nAuthorization: Bearer {token}\r\n\r\n"
        for is_killed in (False, True):
            with socket.create_connection(("127.0.0.1", httpx.URL(url).port)) as line:
                line.sendall(
                    f"GET /jobs/job/export?study=run&variable=runoff HTTP/1.1\r\n{head}".encode()
                )
                wait_until(lambda: list(scratch.glob("*/*")))
                children = psutil.Process(service.pid).children()
                [writer] = [process for child in children for process in child.children()]
                if is_killed:
                    service.kill()
                else:
                    writer.suspend()  # so it cannot end by finishing
            wait_until(lambda: not list(scratch.iterdir()), 30)
            assert is_killed or not writer.is_running()


@pytest.mark.slow
def test_the_client_needs_no_fcntl(tmp_path):
    with own_queue(tmp_path / "home") as home, serving(home) as (_, url):
        token = {"GILGAI_TOKEN": (home / "service/token").read_text()}

        def command(*arguments):
            line = [sys.executable, "-c", WITHOUT_FCNTL, *arguments, "--server", url]
            return subprocess.check_output(line, env=os.environ | token, text=True, cwd=tmp_path)

        job_id = command("submit", write_job(tmp_path, TINY), "--label", "a").strip()
        assert "done" in command("wait", job_id)
        assert "Wrote" in command("export", job_id, "--study", "run", "--out", "run.csv")
        assert job_id in command("prune", "--older-than-days", "0")
