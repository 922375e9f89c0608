"""Keys for Dask's connections. Whoever can connect to a scheduler can run code on it."""

import ssl
import sys
from pathlib import Path

from distributed import Security

from gilgai.jobs.errors import JobError
from gilgai.jobs.private import check_key_pair, check_readable, write_private


def temporary_keys(folder: Path) -> Security:
    """One new key for every role, in a folder that only its owner can enter."""
    made = Security.temporary()
    folder.mkdir(mode=0o700, exist_ok=True)
    cert, key = folder / "cert.pem", folder / "key.pem"
    write_private(cert, made.tls_worker_cert)
    write_private(key, made.tls_worker_key)
    roles = ("client", "scheduler", "worker")
    certs = {f"tls_{role}_cert": str(cert) for role in roles}
    keys = {f"tls_{role}_key": str(key) for role in roles}
    return Security(require_encryption=True, tls_ca_file=str(cert), **certs, **keys)


def client_keys(ca_file: Path, cert: Path, key: Path) -> Security:
    check_readable("--tls-ca-file", ca_file)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(ca_file)
    except ssl.SSLError:
        remedy = "give the PEM certificate that signed the scheduler's"
        raise JobError(f"--tls-ca-file {ca_file}: this holds no certificate; {remedy}") from None
    check_key_pair("--tls", cert, key)
    files = {"tls_ca_file": ca_file, "tls_client_cert": cert, "tls_client_key": key}
    return Security(require_encryption=True, **{name: str(file) for name, file in files.items()})


if __name__ == "__main__":  # as the scheduler's pod in Kubernetes starts
    temporary_keys(Path(sys.argv[1]))
