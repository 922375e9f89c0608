"""An export that runs out of room says so, and leaves the older file and nothing else."""

import contextlib
import errno
import gc
import resource
import subprocess

import numpy as np
import pytest
import xarray as xr

from gilgai.storage.exports.export import write_table

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
TABLE = xr.Dataset({"flow": ("day", np.random.default_rng(1).random(12_000))})


@contextlib.contextmanager
def small_disk(folder, kilobytes):
    mount = ["mount", "-t", "tmpfs", "-o", f"size={kilobytes}k", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    try:
        yield errno.ENOSPC
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextlib.contextmanager
def small_files(_, kilobytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024 * kilobytes, before[1]))
    try:
        yield errno.EFBIG
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("limit", [small_disk, small_files])
@pytest.mark.parametrize("kilobytes", [4, 40])
@pytest.mark.parametrize("ending", ["nc", "csv", "xlsx", "parquet"])
def test_a_full_disk(ending, kilobytes, limit, tmp_path):
    file = tmp_path / f"flow.{ending}"
    with limit(tmp_path, kilobytes) as number:
        file.write_text("older")
        with pytest.raises(OSError, match=f"^{file}: .* not written; free some space") as caught:
            write_table(TABLE, file)
        assert caught.value.errno == number
        del caught
        gc.collect(1)  # a writer's leavings must not complain as they go
        assert list(tmp_path.iterdir()) == [file]
        assert file.read_text() == "older"
