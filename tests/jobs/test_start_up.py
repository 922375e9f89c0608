"""SciPy is slow to import, so only the work that needs it may ask for it."""

import subprocess
import sys

import pytest
from support.jobs import leaf_job, write_job

# numba and Dask each try to import a little of it, and do without. So it is barred, not counted.
PROGRAM = """
import sys
sys.modules["scipy"] = None
from gilgai.jobs.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--help"], "inspect"), (["check", "--quick", "job.json"], "The job is valid")],
)
def test_start_up_imports_no_scipy(arguments, words, tmp_path):
    write_job(tmp_path, leaf_job(run={"kind": "simulate"}))
    command = [sys.executable, "-c", PROGRAM, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert words in done.stdout
