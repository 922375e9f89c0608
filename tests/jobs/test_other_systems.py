"""Windows' code pages and line endings, and file systems without locks, as imitated on Linux."""

import errno
import fcntl
import hashlib
import os

import pytest
from support.jobs import command, leaf_job, write_job

from gilgai.kernels import cache


def test_redirected_output_is_utf8_whatever_the_code_page(tmp_path):
    rows = "".join(f"2001-01-{day:02},{day % 5},3\n" for day in range(1, 29))
    (record := tmp_path / "Ōtākaro.csv").write_text(f"date,rain,pet\n{rows}")
    done = command("inspect", record, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, "Ōtākaro" in done.stdout) == (0, True), done.stderr


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_the_kernels_hash_is_that_of_their_lf_source(ending, tmp_path, monkeypatch):
    (tmp_path / "a.py").write_bytes(b"x = 1" + ending)
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "a.py"))
    assert cache.source_hash.__wrapped__() == hashlib.sha256(b"a.pyx = 1\n").hexdigest()


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_refused(number, gilgai, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    job = write_job(tmp_path, leaf_job(run={"kind": "simulate", "period": [1960, 1960]}))
    monkeypatch.setattr(fcntl, "flock", flock)
    status, _, errors = gilgai("run", job, "--out", tmp_path / "out")
    assert (status, "has no locks (flock)" in errors) == (2, True), errors
    assert not list(tmp_path.glob("out/**/zarr.json"))
