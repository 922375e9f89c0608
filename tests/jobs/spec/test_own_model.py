"""The manual's model, installed as a user's package is."""

import os
import re
import sys
import tomllib

import numpy as np
import pytest
from support.jobs import EXAMPLES, LEAF, assert_same_results, command, leaf_job, write_job
from support.studies import every_kind

from gilgai import ensemble, jobs, storage

MANUAL = (EXAMPLES.parent / "docs/python.md").read_text("utf-8")
MODULE, PROJECT = re.findall(r"```\w+\n(# (?:bucket.py|pyproject.toml)\n.*?)```", MANUAL, re.DOTALL)
FAULTY = {
    "branching": MODULE.replace("maximum(soil - capacity, 0.0)", "soil if soil > 9 else 0.0"),
    "shuffled": MODULE.replace("capacity, recession, soil", "recession, capacity, soil"),
    "short": MODULE.replace("deep_loss, soil -", "soil -"),
    "leaky": MODULE.replace("return runoff,", "return 1.3 * runoff,"),
    "unbounded": MODULE.replace('"typical": 0.8', '"typical": 8'),
}


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    points = tomllib.loads(PROJECT)["project"]["entry-points"]["gilgai.models"]
    for name, text in {"bucket": MODULE, **FAULTY}.items():
        (folder / f"{name}.py").write_text(text)
        points.setdefault(name, f"{name}:bucket")
    (about := folder / "bucket-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: bucket\nVersion: 1\n")
    lines = ["[gilgai.models]", *map(" = ".join, points.items())]
    (about / "entry_points.txt").write_text("\n".join(lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", ":".join(sys.path))
        yield folder


def test_it_is_short():
    assert len((MODULE + PROJECT).splitlines()) < 40


def test_lanes_give_what_plain_arithmetic_gives():
    record, capacity = storage.read_record(LEAF["file"]), np.linspace(20, 900, 37)
    runs = ensemble.simulate(
        "bucket", record, {"capacity": capacity, "recession": 0.7}, spin_up=False
    )
    soil = channel = np.zeros(37)
    for day in range(400):
        wetted = soil + record.rain.values[day]
        held = np.minimum(wetted, capacity)
        soil, channel = held * (1 - record.pet.values[day] / capacity), channel + wetted - held
        np.testing.assert_allclose(runs["runoff"].values[:, day], 0.3 * channel, atol=1e-11)
        channel = 0.7 * channel
    assert abs(runs["balance_error"]).max() < 1e-8


@pytest.mark.slow
def test_it_runs_in_every_study():
    job = every_kind("bucket", ["capacity", "recession"])
    del job["studies"]["design"]
    results = jobs.run(job, workers=1)
    for name in job["studies"]:
        assert results[name].tasks_done == results[name].tasks_total
        assert "status" not in results[name] or (results[name]["status"] == 1).any(), name
    assert results["fit"]["kge"][0, 0] > 0.6


@pytest.mark.slow
def test_workers_run_it_and_a_change_is_noticed(tmp_path, installed):
    job = leaf_job("bucket", draws={"kind": "sweep", "members": 64, "members_per_task": 32})
    run = ("run", write_job(tmp_path, job), "--out", tmp_path / "out", "--workers", 2)
    assert command(*run).returncode == 0
    assert_same_results(storage.open_results(tmp_path / "out"), jobs.run(job), ["draws"])
    elsewhere = os.environ | {"PYTHONPATH": ":".join(p for p in sys.path if p != str(installed))}
    refused = command("report", tmp_path / "out", env=elsewhere)
    assert (refused.returncode, "install the package" in refused.stderr) == (2, True)
    (installed / "bucket.py").write_text(MODULE.replace("pet * soil", "0.5 * pet * soil"))
    try:
        again = command(*run)
    finally:
        (installed / "bucket.py").write_text(MODULE)
    assert again.returncode == 2
    assert "differs in the model's code" in again.stderr


def test_a_model_that_makes_water_is_warned_of(capsys):
    for name, is_warned in (("leaky", True), ("bucket", False)):
        jobs.run(leaf_job(name, run={"kind": "simulate"}), progress=True)
        assert ("does not conserve water" in capsys.readouterr().err) == is_warned


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("branching", "`where` for `if`"),
        ("shuffled", r"\(rain, pet, capacity, recession, soil, channel\)"),
        ("short", "return 5 values"),
        ("unbounded", "parameters.recession.limits"),
        ("buckit", "did you mean 'bucket'"),
    ],
)
def test_a_faulty_model_is_refused_before_any_work(tmp_path, name, message):
    with pytest.raises(ValueError, match=message):
        jobs.run(leaf_job(name, run={"kind": "simulate"}), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_list_of_models_has_it(gilgai):
    status, output, _ = gilgai("models")
    assert status == 0
    assert "A soil bucket" in output
