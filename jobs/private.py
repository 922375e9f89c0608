"""Folders and files that only their owner can open, for keys, tokens and queued jobs."""

import ssl
from pathlib import Path

from gilgai.jobs.errors import JobError
from gilgai.storage.files import atomic_write


def make_private(path: Path) -> None:
    """Make a folder for its owner alone. So are any missing parents, or others might swap it."""
    for folder in reversed([path, *path.parents]):
        if not folder.is_dir():
            folder.mkdir(mode=0o700, exist_ok=True)


def private_folder(path: Path) -> Path:
    try:
        make_private(path)
        if path.stat().st_mode & 0o077:  # as after a copy, or a restore from a backup
            path.chmod(0o700)
    except OSError as error:
        remedy = "set GILGAI_HOME to a folder you can write in"
        raise JobError(f"{path}: {error.strerror}; {remedy}") from None
    return path


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can read, and that appears whole or not at all."""
    with atomic_write(path) as partial:
        partial.touch(mode=0o600)
        partial.write_text(text)


def check_readable(flag: str, pem_file: Path) -> None:
    try:
        pem_file.open("rb").close()
    except OSError as error:
        raise JobError(f"{flag} {pem_file}: {error.strerror}; give a PEM file") from None


def check_key_pair(prefix: str, cert: Path, key: Path) -> None:
    """Their flags are `prefix` with -cert and -key."""
    check_readable(f"{prefix}-cert", cert)
    check_readable(f"{prefix}-key", key)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, password="")
    except ssl.SSLError:
        problem = f"{prefix}-cert {cert} and {prefix}-key {key} are not a pair"
        remedy = "give a PEM certificate and its key, with no passphrase"
        raise JobError(f"{problem}; {remedy}") from None
