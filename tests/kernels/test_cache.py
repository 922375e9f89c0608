import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gilgai import kernels

PROGRAM = """
import logging, numpy
logging.basicConfig(level="INFO")
from gilgai.kernels.periods import reduce_periods
result = numpy.zeros((1, 16))
reduce_periods(numpy.full((3, 16), 2.0), numpy.zeros(3, int), True, result)
print(result[0, 0])
"""


def start(home, **environment):
    environment = {**os.environ, "GILGAI_HOME": str(home), **environment}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, **pipes)


def compiled(process, expected=2):
    answer, log = process.communicate(timeout=120)
    assert float(answer) == expected, log
    return "Compiling" in log


@pytest.mark.slow
def test_eight_processes_share_an_empty_cache_and_a_damaged_entry_is_rebuilt(tmp_path):
    assert sum(map(compiled, [start(tmp_path) for _ in range(8)])) >= 1
    [entry] = (tmp_path / "kernels").iterdir()  # only what was needed, and no debris
    assert not compiled(start(tmp_path))
    entry.write_bytes(entry.read_bytes()[:1000])
    assert compiled(start(tmp_path))
    assert not compiled(start(tmp_path))


def test_a_change_to_a_callee_in_another_file_is_seen(tmp_path):
    copy = shutil.copytree(Path(kernels.__file__).parent, tmp_path / "gilgai" / "kernels")
    assert compiled(start(tmp_path, PYTHONPATH=str(tmp_path)))
    vector = copy / "vector.py"
    vector.write_text(vector.read_text().replace('_limited(">")', '_limited("<")'))
    assert compiled(start(tmp_path, PYTHONPATH=str(tmp_path)), expected=0)


@pytest.mark.skipif(os.name != "posix", reason="the fallback is for POSIX")
def test_a_home_that_cannot_be_written_falls_back(tmp_path):
    (tmp_path / "file").touch()
    assert compiled(start(tmp_path / "file" / "home", TMPDIR=str(tmp_path)))
    assert not compiled(start(tmp_path / "file" / "home", TMPDIR=str(tmp_path)))
