"""Commands forked from a process that has loaded them, since loading takes longer than small jobs.

Each is still a process of its own, which goes through the command's own entry point, starts its
own workers in the usual way, and can be killed.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
from importlib import import_module
from pathlib import Path

ENTRY_POINTS = {"gilgai": ("gilgai.jobs.cli", "command"), "dask": ("dask.__main__", "main")}
ENTRY_POINTS["impatient-gilgai"] = ("support.campaign_command", "command")
_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(["support.preloaded"])


def _enter(arguments, folder, environment, most_bytes):
    os.setsid()
    os.environ.update(environment)
    os.chdir(folder)
    for number, name in ((1, "output"), (2, "errors")):
        os.dup2(os.open(name, os.O_WRONLY | os.O_APPEND), number)
    if most_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    sys.argv = arguments
    module, function = ENTRY_POINTS[arguments[0]]
    sys.exit(getattr(import_module(module), function)())


class Forked:
    """`most_bytes` limits the size of any file that it writes. It leads a process group."""

    def __init__(self, arguments, folder, environment=(), most_bytes=None):
        self._folder = Path(tempfile.mkdtemp(dir=folder))
        for name in ("output", "errors"):
            (self._folder / name).touch()
        given = [*map(str, arguments)], self._folder, dict(environment), most_bytes
        self._process = _SERVER.Process(target=_enter, args=given)
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def is_running(self):
        return self._process.is_alive()

    def finish(self, seconds=180):
        """Its exit status, output and errors."""
        self._process.join(seconds)
        assert not self.is_running(), "it did not end in time"
        texts = ((self._folder / name).read_text() for name in ("output", "errors"))
        return self._process.exitcode, *texts
