"""A job that is too large is refused with its remedy, before memory is spent on it."""

import tracemalloc

import numpy as np
import pytest
from support.jobs import LEAF, leaf_job, write_job

from gilgai import ensemble, storage
from gilgai.ensemble.models.hillslope import model as hillslope
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.years import count_whole_years, years_in
from gilgai.jobs.planning import planner as planning
from gilgai.jobs.spec.syntax import parse_text

BY_SECOND = {"name": "stanford", "step": "1 s"}
STORED_BY_SECOND = BY_SECOND | {"output_step": "1 s"}
SIMULATE, SWEEP = {"kind": "simulate"}, {"kind": "sweep", "members": 2_000_000}


@pytest.mark.parametrize(
    ("model", "study", "message"),
    [
        (BY_SECOND, SIMULATE, "978,220,800 steps of 1 s, past the limit .* a longer step"),
        (STORED_BY_SECOND, SIMULATE, "past the limit of 100,000,000"),
        (STORED_BY_SECOND, SIMULATE | {"period": [1960, 1961]}, "30,000,000 .* output_step"),
        (
            STORED_BY_SECOND,
            {"kind": "calibrate", "period": ["1960-01-01", "1960-01-09"]},
            "output_step",
        ),
        ("gr4j", SWEEP | {"members_per_task": 10**9}, "members_per_task: this passes the limit"),
    ],
)
def test_a_study_past_a_limit(model, study, message):
    planning.plan_job(leaf_job(BY_SECOND, short=SIMULATE | {"period": [1960, 1960]}))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            planning.plan_job(leaf_job(model, big=study))
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_run_in_memory_past_the_limit():
    with pytest.raises(ValueError, match="longer output_step"):
        ensemble.simulate(STORED_BY_SECOND, storage.read_record(LEAF["file"]))


def test_members_are_limited_over_all_studies():
    with pytest.raises(ValueError, match=r"studies\.s15: the studies' members add up to more"):
        planning.plan_job(leaf_job(**{f"s{n}": SWEEP for n in range(100)}))


def test_nodes_are_limited_over_all_planes(monkeypatch):
    monkeypatch.setattr(hillslope, "_MOST_NODES", 250)
    plane = {"length": 20, "gradient": 0.2, "top_width": 1, "base_width": 1, "lines": 10}
    plane |= {"nodes": 10, "layers": [{"thickness": 0.5, "texture": "loam"}]}
    model = {"name": "hillslope", "planes": [plane | {"name": name} for name in "abc"]}
    with pytest.raises(ValueError, match="planes: their nodes add up to more than the limit"):
        planning.plan_job(leaf_job(model, run=SIMULATE))


def test_whole_years_are_counted_without_listing_them():
    random = np.random.default_rng(1)
    for start, count, month in random.integers(1, [800, 1500, 13], (200, 3)).tolist():
        timeline = Timeline(np.datetime64(start, "D"), 86400, count)
        listed = sum(year.is_whole for year in years_in(timeline, month))
        assert count_whole_years(timeline, month) == listed


def test_a_machine_with_too_little_memory_gets_no_traceback(gilgai, tmp_path, monkeypatch):
    def exhausted(*arguments, **keys):
        raise MemoryError("Unable to allocate 2 GiB")

    monkeypatch.setattr(planning, "plan_job", exhausted)
    status, _, errors = gilgai("check", write_job(tmp_path, leaf_job(run=SIMULATE)))
    assert (status, "memory ran out; use fewer members" in errors) == (1, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"])
def test_a_job_file_in_any_usual_encoding(encoding, tmp_path):
    (file := tmp_path / "job.toml").write_bytes('[catchments."Sète"]\r\n'.encode(encoding))
    assert parse_text(file, file.read_bytes()) == {"catchments": {"Sète": {}}}


def test_a_job_file_that_is_not_text_is_refused_by_name(tmp_path):
    (file := tmp_path / "job.toml").write_bytes(bytes(range(256)))
    with pytest.raises(ValueError, match=r"job\.toml: this is not a text file"):
        parse_text(file, file.read_bytes())
