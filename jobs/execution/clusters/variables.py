"""The driver's environment variables that workers in batch jobs need.

A batch system stores the variables that it is asked to export, and PBS shows them in `qstat -f`.
So it is given none. Each job reads them from a file that only its owner can open.
"""

import os
import re
import shlex
from collections.abc import Collection
from pathlib import Path

_FOR_PYTHON = {"PATH", "LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPATH", "LANG", "LC_ALL"}
_FOR_S3 = {"SSL_CERT_FILE", "SSL_CERT_DIR", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"}
NAME = r"[A-Za-z_][A-Za-z0-9_]*"


def _is_needed(name: str, store: str) -> bool:
    if name.startswith("AWS_") or name.upper() in _FOR_S3:
        return store.startswith("s3://")
    return name in _FOR_PYTHON or name == "GILGAI_HOME" or name.startswith(("DASK_", "NUMBA_"))


def write_variables(file: Path, store: str, more: Collection[str]) -> None:
    """Write shell lines that set those which a job on this `store` needs, and `more` by name."""
    lines = [
        f"export {name}={shlex.quote(value)}\n"
        for name, value in sorted(os.environ.items())
        if re.fullmatch(NAME, name) and (name in more or _is_needed(name, store))
    ]
    file.touch(mode=0o600)
    file.write_bytes(os.fsencode("".join(lines)))
