"""The manual's code runs."""

import re
import shutil
import tomllib
import types
from pathlib import Path

import numpy as np
import pytest
from support.jobs import LEAF, leaf_job, write_record
from support.weather import station

from gilgai import jobs
from gilgai.ensemble.models import MODELS
from gilgai.ensemble.studies import STUDIES

ROOT = Path(__file__).resolve().parent.parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_adding_a_model_and_a_study(tmp_path, monkeypatch):
    kernel, model, study = blocks("docs/architecture.md", "python")
    tank, names = types.ModuleType("tank"), {"__name__": "example"}
    exec(kernel, vars(tank))
    names["tank"] = tank
    exec(model + study, names)
    monkeypatch.setitem(MODELS, "tank", names["Tank"])
    monkeypatch.setitem(STUDIES, "doubling", names["Doubling"])
    model = {"name": "tank", "parameters": {"recession": 0.4}}
    results = jobs.run(leaf_job(model, twice={"kind": "doubling", "keep": ["runoff"]}), tmp_path)
    record, water, expected = results["inputs/leaf"], 0, []
    for rain, pet in zip(record["rain"].values, record["pet"].values, strict=True):
        water = max(water + rain - pet, 0)
        expected.append(0.2 * water)
        water *= 0.8
    np.testing.assert_allclose(results["twice"]["runoff"][0, 0], expected, atol=1e-12)


def test_the_job_in_the_manual(tmp_path, monkeypatch):
    job = tomllib.loads(blocks("docs/jobs.md", "toml")[0])
    job["studies"]["fit"]["max_generations"] = 2
    shutil.copy(LEAF["file"], tmp_path)
    monkeypatch.chdir(tmp_path)
    results = jobs.run(job, "out")
    inherited = results["cleared"]["upper_soil_capacity"].values.item()
    assert inherited == results["fit"]["upper_soil_capacity"][0, 0]


def test_the_weather_in_the_manual(tmp_path, monkeypatch):
    job = tomllib.loads("\n".join(blocks("docs/weather.md", "toml")))
    job["studies"]["fit"]["max_generations"] = 2
    weather = station(800)[["rain", "tmin", "tmax"]]
    write_record(tmp_path / "creek.csv", flow=weather["rain"] / 2, **weather)
    monkeypatch.chdir(tmp_path)
    fitted = jobs.run(job, "out")["fit"]
    assert (fitted["status"] == 1).all()
    assert {"weather.rain_multiplier", "weather.melt_factor"} <= set(fitted)


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("page", ["yield", "floods"])
def test_the_dams_in_the_manual(page, tmp_path):
    studies = tomllib.loads(blocks(f"docs/{page}.md", "toml")[0])["studies"]
    fit = {"kind": "calibrate", "max_generations": 2}
    results = jobs.run(leaf_job(fit=fit, **studies), tmp_path)[next(iter(studies))]
    assert (results[results.attrs["main_variable"]] > 0).all()
