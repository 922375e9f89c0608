"""The service's one secret."""

import re
import secrets
from pathlib import Path

from gilgai.jobs.errors import JobError
from gilgai.jobs.private import private_folder, write_private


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
