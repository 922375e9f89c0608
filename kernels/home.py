"""The folder of gilgai's own files: compiled kernels, the queue, the service and cluster logs."""

import os
from pathlib import Path


def gilgai_home() -> Path:
    """`GILGAI_HOME`, or `~/.gilgai`. Raises `RuntimeError` if that needs a home that is unknown.

    Links are left as they are, since the nodes of a cluster may resolve them differently.
    """
    return Path(os.environ.get("GILGAI_HOME") or "~/.gilgai").expanduser().absolute()
