"""A user's model that is spread over several modules: every edit to it must take effect."""

import importlib
import itertools
import sys
import zlib
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from gilgai import ensemble, storage
from gilgai.ensemble.models import MODELS

MODEL = """
from gilgai.ensemble import daily_model
import farm.parts
from farm.numbers import SHARE, TYPICAL
from farm.chosen import law

@daily_model(parameters={"gain": {"typical": TYPICAL}}, stores={})
def paddock(rain, pet, gain):
    runoff = below(law(farm.parts.halve(rain * gain * SHARE)))
    return runoff, rain - runoff, 0.0

from farm.later import below
"""
INLINE = "from gilgai.kernels import inline\n"
FILES = {
    "__init__": "",
    "model": MODEL,
    "numbers": "import numpy\nSHARE, TYPICAL, LOSS, WEIGHT = 0.5, 1.0, 1.0, 1.0\n"
    "TABLE = numpy.array([1.0, 1.0])",
    "chosen": "from farm.laws import plain as law",
    "laws": INLINE + "@inline\ndef plain(x): return x\n@inline\ndef steep(x): return 2.0 * x",
    "parts": INLINE + "from farm.deep import scale\n@inline\ndef halve(x): return 0.5 * scale(x)",
    "deep": INLINE + "from farm import numbers\ndef make(weight):\n"
    "    return inline(lambda x, loss=numbers.LOSS: x * 1.0 * weight * loss * numbers.TABLE[1])\n"
    "scale = make(numbers.WEIGHT)",
    "later": INLINE + "@inline\ndef below(x): return 1.0 * x",
}
# Each doubles the runoff.
EDITS = {
    "a helper": ("parts", "0.5", "1.0"),
    "a helper's helper": ("deep", "x * 1.0", "x * 2.0"),
    "a helper imported below the model": ("later", "1.0", "2.0"),
    "a constant": ("numbers", "= 0.5,", "= 1.0,"),
    "a typical value": ("numbers", "0.5, 1.0,", "0.5, 2.0,"),
    "a default argument": ("numbers", "0.5, 1.0, 1.0,", "0.5, 1.0, 2.0,"),
    "a closure": ("numbers", "1.0\n", "2.0\n"),
    "a table": ("numbers", "1.0])", "2.0])"),
    "the choice of a helper": ("chosen", "plain", "steep"),
}


@pytest.fixture
def farm(tmp_path, monkeypatch):
    """Write the package to a new folder, and import it afresh."""
    monkeypatch.setenv("GILGAI_HOME", str(tmp_path / "home"))
    numbers = itertools.count()

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "farm"]:
            del sys.modules[name]

    def load(**changed):
        forget()
        (package := tmp_path / str(next(numbers)) / "farm").mkdir(parents=True)
        for name, text in (FILES | changed).items():
            (package / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(package.parent)
        return importlib.import_module("farm.model").paddock

    yield load
    forget()


def runoff_and_revision(model):
    days = pd.date_range("2001-01-01", periods=3)
    record = storage.read_record(pd.DataFrame({"rain": 8.0, "pet": 1.0}, index=days))
    with patch.dict(MODELS, paddock=model):
        return ensemble.simulate("paddock", record)["runoff"].values.flat[0], model.revision


def test_every_edit_changes_the_answer_and_the_revision(farm):
    runoff, revision = runoff_and_revision(farm())
    assert runoff == 2
    for edit, (name, old, new) in EDITS.items():
        assert old in FILES[name]
        edited = runoff_and_revision(farm(**{name: FILES[name].replace(old, new, 1)}))
        assert edited[0] == 4, edit
        assert edited[1] != revision, edit


def test_the_same_code_elsewhere_keeps_its_revision_and_its_kernel(farm, caplog):
    first = runoff_and_revision(farm())
    caplog.set_level("INFO", "gilgai.compile")
    caplog.clear()
    assert runoff_and_revision(farm()) == first
    assert "Compiling" not in caplog.text


def test_a_file_edited_after_its_import_is_not_taken_for_what_ran(farm):
    doubled = FILES["parts"].replace("0.5", "1.00")
    model = farm()
    Path(sys.modules["farm.parts"].__file__).write_text(doubled)
    stale, fresh = runoff_and_revision(model), runoff_and_revision(farm(parts=doubled))
    assert (stale[0], fresh[0]) == (2, 4)
    assert stale[1] != fresh[1]


def test_a_large_table_is_not_cached_by_its_address(farm):
    numbers = FILES["numbers"].replace("array([1.0, 1.0])", "ones(200_000)")
    assert runoff_and_revision(farm(numbers=numbers))[0] == 2
    table = sys.modules["farm.numbers"].TABLE
    model = farm(numbers=numbers)
    table[:] = np.nan
    assert runoff_and_revision(model)[0] == 2


def test_a_model_in_one_module_has_the_revision_that_stores_hold_for_it(farm):
    source = (
        "from gilgai.ensemble import daily_model\nfrom gilgai.kernels import minimum\nMOST = 2.0\n"
        '@daily_model(parameters={"gain": {"typical": 1}}, stores={})\n'
        "def paddock(rain, pet, gain): return minimum(rain * gain, MOST), rain - MOST, 0.0\n"
    )
    assert runoff_and_revision(farm(model=source)) == (2, zlib.crc32(source.encode()))
