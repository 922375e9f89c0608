"""The release in an environment of its own.

That is built from git on first use, in $BENCHMARK_CACHE, unless $RELEASE_PYTHON names its python.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "65b20d0"
ROOT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("BENCHMARK_CACHE") or ROOT / ".gilgai_cache" / "benchmarks").resolve()
# With nothing on Python's path that could stand in for the release.
VARIABLES = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def call(*command: str | Path, text: str | None = None) -> None:
    subprocess.run(command, input=text, text=True, cwd=ROOT, env=VARIABLES, check=True)


def release_python() -> Path:
    if named := os.environ.get("RELEASE_PYTHON"):
        return Path(named).absolute()
    folder = CACHE / RELEASE
    python, installed = folder / "bin" / "python", folder / "installed"
    if not installed.exists():
        print(f"  Installing release {RELEASE} in {folder}", flush=True)
        with tempfile.TemporaryDirectory() as temporary:
            source = Path(temporary, "gilgai.tar.gz")
            try:
                call("git", "archive", "--prefix=gilgai/", "--output", source, RELEASE)
                call(sys.executable, "-m", "venv", "--clear", folder)
                call(python, "-m", "pip", "install", "--quiet", source)
            except (OSError, subprocess.CalledProcessError) as error:
                sys.exit(f"{error}\nSet RELEASE_PYTHON to a python that has release {RELEASE}.")
        installed.touch()
    return python
