import gc
from pathlib import Path

import pytest
from hypothesis import settings
from support.published import OUTSIDE

ROOT = Path(__file__).resolve().parent.parent

gc.set_threshold(100_000)  # as the command does; searching so many modules for garbage is slow

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside():
    """Find a file that may not be shipped, such as `data/rainfall/fort_collins.csv`, or skip."""

    def find(name):
        path = OUTSIDE / name
        if not path.exists():
            pytest.skip(f"{name} is not on this machine")
        return path

    return find


@pytest.fixture(scope="session", autouse=True)
def own_home():
    """Keep compiled kernels with the checkout, out of the user's own folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GILGAI_HOME", str(ROOT / ".gilgai_cache"))
        yield


@pytest.fixture
def gilgai(capsys):
    """Run the command in this process. Gives its exit status, output and errors."""
    from gilgai.jobs.cli import main

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
