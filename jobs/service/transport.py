"""The administrator's token, and where tokens may travel: over HTTPS, or within this machine."""

import ipaddress
import re
import secrets
from dataclasses import dataclass
from pathlib import Path

from gilgai.jobs.errors import JobError
from gilgai.jobs.private import check_key_pair, private_folder, write_private


def token_file(home: Path) -> Path:
    return home / "service" / "token"


def checked_token(token: str, source: object) -> str:
    if not re.fullmatch(r"[!-~]{16,500}", token := token.strip()):
        raise JobError(f"{source}: this is no token; give 16 or more ASCII characters, no spaces")
    return token


def read_token(file: Path) -> str:
    if file.stat().st_mode & 0o077:
        remedy = "delete it to have a new one made, or `chmod 600` it"
        raise JobError(f"{file}: other users have access to this token; {remedy}")
    return checked_token(file.read_text(errors="replace"), file)


def service_token(home: Path) -> str:
    """The token, which is made on first use."""
    file = token_file(home)
    private_folder(file.parent)
    if not file.exists():
        write_private(file, secrets.token_urlsafe(32) + "\n")
    return read_token(file)


def is_loopback(host: str) -> bool:
    """No name is looked up, since the answer could differ by the time that it is used."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Listener:
    """
    Parameters
    ----------
    host
        The address to listen on. By default only this machine can connect. Any other address
        needs --https-cert and --https-key.
    port
        The port, or 0 for any that is free.
    https_cert
        A PEM certificate for the name that clients use. With it the service speaks HTTPS.
    https_key
        The key of that certificate.
    stall_seconds
        How long a client may keep a request or a download waiting before it is cut off.
    """

    host: str = "127.0.0.1"
    port: int = 8470
    https_cert: Path | None = None
    https_key: Path | None = None
    stall_seconds: float = 60

    def check(self) -> None:
        if not 0 < self.stall_seconds < 1e9:
            raise JobError(f"--stall-seconds {self.stall_seconds:g}: give a number above 0")
        if self.https_cert and self.https_key:
            check_key_pair("--https", self.https_cert, self.https_key)
            if self.https_key.stat().st_mode & 0o007:  # a group may share it, as ssl-cert does
                problem = "every user has access to this key"
                raise JobError(f"--https-key {self.https_key}: {problem}; `chmod 600` it")
        elif self.https_cert or self.https_key:
            raise JobError("--https-cert and --https-key go together; give both")
        elif not is_loopback(self.host):
            raise JobError(
                f"--host {self.host}: the token would cross the network as plain text; give "
                "--https-cert and --https-key, or leave out --host and use an SSH tunnel"
            )
