"""What a study may declare of its stages and its inputs, tried with small studies."""

import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from support.jobs import leaf_job, write_job, write_record
from support.stores import flip

from gilgai import jobs, storage
from gilgai.ensemble.core.answer import Answer
from gilgai.ensemble.core.layout import Variable, status_variable
from gilgai.ensemble.studies import STUDIES
from gilgai.ensemble.studies.base import SITES, SITES_AND_MEMBERS, Stage, Study, TaskSize
from gilgai.ensemble.studies.keys import Needs, StudyKeys
from gilgai.ensemble.studies.upstream import Upstream
from gilgai.jobs.execution import tasks
from gilgai.jobs.planning.concerns import Concerns
from gilgai.jobs.planning.corrections import lineage
from gilgai.kernels.contract import STATUS
from gilgai.storage.store.store import Store

BY_MEMBER = ("catchment", "member")


class Toy(Study):
    keys_type = StudyKeys

    def check(self, site):
        return []

    def member_count(self, sites):
        return 5

    def seconds_per_member(self, site):
        return 1e-6

    def answer(self, results):
        return Answer("toy", [], [])


class Cells(Toy):
    """Three sites and two members to a task, and then a sum for each site."""

    def task_size(self, site, wanted):
        return TaskSize(members=2, sites=3)

    @property
    def stages(self):
        scaled = {"scaled": Variable(BY_MEMBER, "mm", "rain"), "status": status_variable(BY_MEMBER)}
        total = {"total": Variable(("catchment",), "mm", "sum over members")}
        return [
            Stage("scale", self.scale, SITES_AND_MEMBERS, lambda _: scaled),
            Stage("add", self.add, SITES, lambda _: total, reads=("scale",)),
        ]

    def scale(self, task):
        rain = [site.record.get("rain").sum() for site in task.sites]
        scaled = np.outer(task.members, rain)
        task.results.write("scaled", scaled, dims=("member", "catchment"))
        task.results.write("status", np.full(scaled.T.shape, STATUS.done))

    def add(self, task):
        task.results.write("total", task.results.read("scaled").sum(axis=1))


class DifferenceKeys(StudyKeys):
    before: str
    after: str

    def needs(self):
        named = {"before": self.before, "after": self.after}
        upstream = {key: Upstream(study, ["annual_runoff"]) for key, study in named.items()}
        return replace(super().needs(), upstream=upstream)


class Difference(Toy):
    keys_type = DifferenceKeys

    @property
    def stages(self):
        change = Variable(("catchment",), "mm", "change")
        layout = {"change": change, "status": status_variable(BY_MEMBER)}
        return [Stage("subtract", self.subtract, SITES, lambda _: layout)]

    def subtract(self, task):
        before, after = (task.site.upstream[key]["annual_runoff"] for key in ("before", "after"))
        task.results.write("change", np.nansum(after - before))
        task.results.write("status", np.full(5, STATUS.done))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(STUDIES, "cells", Cells)
    monkeypatch.setitem(STUDIES, "difference", Difference)


def cells_job(folder):
    catchments = {
        f"cell{n}": write_record(folder / f"{n}.csv", rain=[n, 0, 2 * n], pet=[1, 2, 3])
        for n in range(1, 8)
    }
    return {"seed": 1, "catchments": catchments, "studies": {"map": {"kind": "cells"}}}


def test_a_task_may_have_several_sites_and_is_mended_whole(gilgai, tmp_path):
    store = tmp_path / "out"
    results = jobs.run(cells_job(tmp_path), store)["map"]
    rain = 3 * np.arange(1, 8)
    np.testing.assert_array_equal(results["scaled"], np.outer(rain, range(5)))
    np.testing.assert_array_equal(results["total"], 10 * rain)
    assert results.attrs["tasks_total"] == 3 * 3 + 3

    flip(store / "map/scaled/c/1/2")
    (store / "map/total/c/0").touch()
    untouched = (store / "map/total/c/0").stat().st_mtime_ns
    assert gilgai("verify", store, "--repair")[0] == 0
    np.testing.assert_array_equal(storage.open_results(store)["map"]["total"], 10 * rain)
    assert (store / "map/total/c/0").stat().st_mtime_ns == untouched


@pytest.mark.parametrize(
    ("stage", "work", "message"),
    [
        ("scale", lambda r: r.write("total", np.zeros(3)), "not declare that it writes 'total'"),
        ("scale", lambda r: r.read("total"), "not declare that it reads the stage of 'total'"),
        ("add", lambda r: r.write("member", range(5)), "not declare that it writes 'member'"),
        ("scale", lambda r: r.write("scaled", np.zeros((2, 3))), r"\(3, 2\), but has \(2, 3\)"),
        ("scale", lambda r: r.write("scaled", 1.0), r"\(3, 2\), but has \(\)"),
        ("scale", lambda r: r.write("scaled", np.eye(3, 2), ("catchment", "time")), "axes"),
    ],
)
def test_a_stage_is_held_to_what_it_declares(stage, work, message, tmp_path, monkeypatch):
    monkeypatch.setattr(Cells, stage, lambda _, task: work(task.results))
    with pytest.raises(RuntimeError, match=message):
        jobs.run(cells_job(tmp_path))


def test_a_study_with_no_status_is_refused_before_it_runs(tmp_path, monkeypatch):
    stages = [Stage("add", Cells.add, SITES, lambda _: {})]
    monkeypatch.setattr(Cells, "stages", stages)
    with pytest.raises(ValueError, match=r"studies.map.kind: no stage .* writes `status`"):
        jobs.run(cells_job(tmp_path))


def difference_job(capacity=100, **keys):
    run = {"kind": "simulate", "keep": ["annual_runoff"], "period": [1960, 1962]}
    return leaf_job(
        change={"kind": "difference", "before": "deep", "after": "thin", **keys},
        deep=run,
        thin=run | {"model": {"parameters": {"production_capacity": capacity}}},
    )


def test_a_study_may_take_from_any_number_of_others(gilgai, tmp_path):
    results = jobs.run(difference_job(), tmp_path / "out")
    expected = (results["thin"]["annual_runoff"] - results["deep"]["annual_runoff"]).sum()
    assert float(results["change"]["change"][0]) == pytest.approx(float(expected))
    assert expected > 0

    job = write_job(tmp_path, difference_job(capacity=90))
    status, _, errors = gilgai("run", job, "--out", tmp_path / "out")
    assert status == 2
    assert "study 'change' differs in the study that after names" in errors
    assert errors.rstrip().endswith("results of: thin, change")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"before": "thinn"}, "studies.change.before: .*did you mean 'thin'"),
        ({"before": "change"}, "no study can run first, as 'change' takes from 'change'"),
    ],
)
def test_an_upstream_study_must_be_able_to_run_first(change, message):
    with pytest.raises(ValueError, match=message):
        jobs.run(difference_job(**change))


def test_an_upstream_study_must_store_what_is_taken():
    job = difference_job()
    job["studies"]["deep"] = {"kind": "simulate"}
    with pytest.raises(ValueError, match="before: 'deep' stores no annual_runoff"):
        jobs.run(job)


def test_a_study_is_visited_once_however_many_ways_lead_to_it(tmp_path, monkeypatch):
    """Each of these takes twice from the last, so 64 ways lead from the last to the first."""
    monkeypatch.setattr(Difference, "subtract", lambda *_: None)
    monkeypatch.setattr(
        DifferenceKeys,
        "needs",
        lambda keys: Needs(upstream={key: Upstream(keys.before, ["status"]) for key in "ab"}),
    )
    job = cells_job(tmp_path)
    for number in range(6):
        last = list(job["studies"])[-1]
        job["studies"][f"step{number}"] = {"kind": "difference", "before": last, "after": last}
    raised_by = mock.Mock(return_value=[])
    monkeypatch.setattr(Concerns, "_raised_by", raised_by)
    with pytest.raises(RuntimeError, match="has no result"):
        jobs.run(job, tmp_path / "out")
    assert raised_by.call_count == 2 * 6  # as they run, and as they are answered

    recipes = Concerns(Store(tmp_path / "out")).recipes
    assert [recipe.name for recipe in lineage("step5", recipes)] == list(job["studies"])[::-1]


def test_a_worker_keeps_no_end_states_between_tasks():
    run = {"kind": "simulate", "period": [1960, 1960]}
    tasks._taken_by_many_tasks.cache_clear()
    jobs.run(leaf_job(first=run | {"keep": ["end_state"]}, second=run | {"start_from": "first"}))
    assert tasks._taken_by_many_tasks.cache_info().currsize == 0


RANDOM = np.random.default_rng(1)
SERIES = {name: RANDOM.gamma(1, 3, 800).round(1) for name in ("rain", "pet", "flow")}
WARM = {"temperature": 15 + SERIES["pet"]}


def chain_job(folder, **columns):
    """`b` has these columns, and `a` and `c` the usual ones."""
    records = {"a": SERIES, "b": SERIES | columns, "c": SERIES}
    return {
        "seed": 1,
        "model": {"name": "api"},
        "catchments": {n: write_record(folder / f"{n}.csv", **c) for n, c in records.items()},
        "studies": {
            "fit": {"kind": "calibrate", "max_generations": 2, "members": 16},
            "refit": {"kind": "sweep", "parameters_from": "fit", "members": 4}
            | {"model": {"parameters": {"capacity": {"uniform": [10, 90]}}}},
        },
    }


def site_fingerprints(job):
    results = jobs.run(job)
    return {
        (name, site): fingerprint
        for name in job["studies"]
        for site, fingerprint in zip(
            results[name]["catchment"].values,
            results[name].attrs["site_fingerprints"].split(),
            strict=True,
        )
    }


def test_a_site_has_the_same_fingerprint_whatever_other_catchments_there_are(tmp_path):
    whole = site_fingerprints(job := chain_job(tmp_path))
    assert len(set(whole.values())) == 6
    del job["catchments"]["a"]
    assert site_fingerprints(job).items() < whole.items()
    assert site_fingerprints(chain_job(tmp_path, **WARM)) == whole
    wetter = site_fingerprints(chain_job(tmp_path, flow=SERIES["flow"] + 1))
    assert {key for key in whole if whole[key] != wetter[key]} == {("fit", "b"), ("refit", "b")}


def test_a_series_that_a_study_does_not_use_does_not_outdate_it(gilgai, tmp_path):
    def run(job):
        return gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")

    assert run(chain_job(tmp_path))[0] == 0
    status, _, errors = run(chain_job(tmp_path, **WARM))
    assert (status, errors.count("already done")) == (0, 2), errors
    assert "temperature" in storage.open_results(tmp_path / "out")["inputs/b"]

    status, _, errors = run(chain_job(tmp_path, pet=SERIES["pet"] + 1))
    assert (status, "their records (changed: b)" in errors) == (2, True)


def test_temperature_counts_once_the_model_takes_it(tmp_path):
    def fingerprint(warming):
        job = chain_job(tmp_path, temperature=WARM["temperature"] + warming)
        job["model"]["weather"] = {"snow": "degree_day"}
        job["studies"] = {"run": {"kind": "simulate", "catchments": ["b"]}}
        return json.loads(jobs.run(job)["run"].attrs["recipe"])["inputs"]

    assert fingerprint(0) != fingerprint(1)
