"""The token never travels as plain text off loopback. No test here leaves loopback."""

import asyncio
import datetime
import http.server
import ipaddress
import os
import socket
import subprocess
import threading

import httpx
import pytest
import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from starlette.responses import PlainTextResponse
from support.jobs import GILGAI
from support.paths import ROOT
from support.queues import own_queue
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from gilgai import jobs
from gilgai.jobs.service.guard import Guard
from gilgai.jobs.service.limits import Limits
from gilgai.jobs.service.transport import Listener

TOKEN = "t" * 20


@pytest.fixture
def no_sockets(monkeypatch, tmp_path):
    def refuse(*arguments, **options):
        pytest.fail("the network was used")

    for name in ("socket", "create_server", "create_connection", "getaddrinfo"):
        monkeypatch.setattr(socket, name, refuse)
    monkeypatch.setenv("GILGAI_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("GILGAI_TOKEN", TOKEN)


def certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name.from_rfc4514_string("CN=test")
    day, address = datetime.timedelta(days=1), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    made = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    made = made.add_extension(x509.SubjectAlternativeName([address]), critical=False)
    folder.mkdir()
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / "cert").write_bytes(made.sign(key, hashes.SHA256()).public_bytes(pem))
    (folder / "key").touch(mode=0o600)
    (folder / "key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    return folder / "cert", folder / "key"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.invalid", "0"])
def test_plain_http_is_served_only_on_loopback(host, no_sockets, gilgai, tmp_path):
    status, _, errors = gilgai("serve", "--host", host)
    assert (status, "--https-cert" in errors) == (2, True), errors
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    "host", ["192.0.2.1", "[2001:db8::1]", "0.0.0.0", "127.0.0.1.invalid", "localhost.invalid"]
)
def test_the_client_refuses_plain_http_off_loopback(host, no_sockets, gilgai):
    with pytest.raises(ValueError, match="as plain text; use https://"):
        jobs.Client(f"HTTP://{host}:8470", TOKEN)
    status, _, errors = gilgai("list", "--server", f"http://{host}")
    assert (status, "SSH tunnel" in errors) == (2, True)


def test_a_certificate_must_be_usable(no_sockets, gilgai, tmp_path):
    (cert, key), (_, other) = certificate(tmp_path / "one"), certificate(tmp_path / "other")
    Listener("0.0.0.0", 8470, cert, key).check()
    key.chmod(0o644)
    for flags, message in [
        ([], "give both"),
        (["--https-key", other], "not a pair"),
        (["--https-key", tmp_path / "absent"], "No such file"),
        (["--https-key", key], "chmod 600"),
    ]:
        status, _, errors = gilgai("serve", "--https-cert", cert, *flags)
        assert (status, message in errors) == (2, True), errors


@pytest.mark.parametrize(
    ("peer", "url", "headers", "code"),
    [
        ("127.0.0.1", "http://localhost:9000", {}, 200),  # an SSH tunnel
        ("::1", "http://[::1]:8470", {}, 200),
        ("192.0.2.1", "https://hydro.invalid", {}, 200),
        ("127.0.0.1", "http://hydro.invalid", {"X-Forwarded-Proto": "https"}, 200),
        ("127.0.0.1", "http://hydro.invalid", {}, 403),  # a forwarded port
        ("127.0.0.1", "http://127.0.0.1", {"X-Forwarded-For": "192.0.2.1"}, 403),
        ("192.0.2.1", "http://127.0.0.1", {"X-Forwarded-Proto": "https"}, 403),
    ],
)
def test_a_token_that_came_as_plain_text_is_not_taken(peer, url, headers, code):
    """The requests are calls of the application, with no socket."""
    app = ProxyHeadersMiddleware(
        Guard(PlainTextResponse("in"), {TOKEN.encode(): "ann"}.get, Limits())
    )

    async def ask(**options):
        transport = httpx.ASGITransport(app, client=(peer, 1))
        async with httpx.AsyncClient(transport=transport, trust_env=False) as client:
            return await client.get(url, headers=headers, **options)

    assert asyncio.run(ask(auth=("", TOKEN))).status_code == code
    asks_for_password = "www-authenticate" in asyncio.run(ask()).headers
    assert asks_for_password == (code == 200)


def test_the_token_follows_no_redirect_and_no_proxy(monkeypatch):
    asked = []

    class Redirecting(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(307)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Redirecting) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, url)
        monkeypatch.setenv("no_proxy", "")
        with pytest.raises(RuntimeError, match="307"):
            jobs.Client(url, TOKEN).jobs()
        server.shutdown()
    assert asked == ["/jobs"]  # a proxy would be asked for the whole URL


def test_the_service_speaks_https(tmp_path, monkeypatch):
    cert, key = certificate(tmp_path / "tls")
    with own_queue(tmp_path / "home") as home:
        process = subprocess.Popen(
            [*GILGAI, "serve", "--port", "0", "--https-cert", cert, "--https-key", key],
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"GILGAI_HOME": str(home)},
        )
        try:
            url = process.stdout.readline().split()[-1]
            token = (home / "service/token").read_text()
            with pytest.raises(RuntimeError, match="set GILGAI_CA_FILE"):
                jobs.Client(url, token).jobs()
            monkeypatch.setenv("GILGAI_CA_FILE", str(cert))
            assert jobs.Client(url, token).jobs() == []
        finally:
            process.terminate()
            process.communicate(timeout=30)
    monkeypatch.setenv("GILGAI_CA_FILE", str(key))
    with pytest.raises(ValueError, match="GILGAI_CA_FILE"):
        jobs.Client(url, token)


def test_the_container_serves_on_the_hosts_loopback():
    compose = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())
    service = compose["services"]["service"]
    assert (service["command"], service["network_mode"]) == (["gilgai", "serve"], "host")
