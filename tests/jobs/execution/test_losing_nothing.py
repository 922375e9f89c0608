"""No command deletes or writes over what gilgai did not write."""

import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import xarray as xr
from support.jobs import LEAF, snapshot
from support.paths import STORES
from support.stores import STRAYS, STUDIES, files_of, put, small_job

from gilgai import jobs, storage
from gilgai.jobs.report import write_report
from gilgai.storage.exports.output import replacing_file
from gilgai.storage.store.places.folder import Folder

OWN = (
    "notes.txt",
    "plots/zarr.json",
    "inputs/leaf.csv",
    "inputs/raw/notes.txt",
    "inputs/leaf/README",
    "inputs/leaf/rain/c/notes.txt",
    "ledger/notes.txt",
    "ledger/sweep/checkpoints/notes.txt",
    "sweep/figures/1",
    "sweep/nse/c/0/notes.txt",
    "run/notes.txt",
)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    jobs.run(small_job(folder), folder / "out")
    return folder


@pytest.fixture
def project(original, tmp_path, monkeypatch):
    """A copy, so the paths that its store noted are not its own."""
    monkeypatch.chdir(folder := shutil.copytree(original, tmp_path / "project"))
    return folder


def test_users_files_and_strays_outlast_every_command(project, original, gilgai):
    store = project / "out"
    folders = [".", *(path.relative_to(store) for path in store.rglob("*") if path.is_dir())]
    are_kept = put(store, [*OWN, *(f"{folder}/{name}" for folder in folders for name in STRAYS)])
    shutil.copytree(original / "out/sweep", store / "sweep_before")
    shutil.copytree(original / "out/inputs/leaf", store / "inputs/leaf_before")
    shutil.copytree(original / "out/sweep/nse", store / "sweep/my_nse")
    copies = [store / name for name in ("sweep_before", "inputs/leaf_before", "sweep/my_nse")]
    before = list(map(snapshot, copies))

    (store / "ledger/sweep/complete").unlink()
    (store / "ledger/sweep/c/1").unlink()
    assert gilgai("run", "job.json", "--out", "out")[0] == 0
    assert gilgai("verify", "out")[0] == 0
    (store / "sweep/nse/c/0/0").unlink()
    assert gilgai("verify", "out", "--repair")[0] == 0
    assert files_of(store).items() >= files_of(original / "out").items()
    results = storage.open_results(store)
    assert (set(results), set(results["inputs"])) == ({*STUDIES, "inputs"}, {"leaf"})

    changed = small_job(project, seed=2, catchments=["raw"], run=None)
    assert gilgai("run", changed, "--out", "out", "--overwrite")[0] == 0
    assert are_kept()
    assert list(map(snapshot, copies)) == before
    left = [*Folder(str(store)).keys("run"), *Folder(str(store)).keys("inputs/leaf")]
    assert all((store / key).read_bytes().startswith(b"mine") for key in left)


def test_a_resumed_run_clears_up_after_a_killed_one(project, original):
    (project / "out/ledger/sweep/complete").unlink()
    for folder in (".", "sweep/nse/c/0", "ledger/sweep/c"):
        put(project / "out" / folder, [f".{'0' * 16}.partial", f"1.{'a' * 32}.partial"])
    jobs.run("job.json", "out")
    assert files_of(project / "out") == files_of(original / "out")


def test_a_dropped_study_leaves_no_folder(project):
    (project / "out/run/nse/c/0/.0123456789abcdef.partial").touch()  # as a kill leaves
    jobs.run(small_job(project, run=None), "out", overwrite=True)
    assert not [path for path in ("out/run", "out/ledger/run") if Path(path).exists()]


@pytest.mark.parametrize(
    "key", ["later/notes.txt", "later", "sweep/annual_runoff/a", "inputs/twin"]
)
@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_place_that_a_user_has_taken_is_refused(project, gilgai, key, command):
    put(project / "out", [key])
    sweep = STUDIES["sweep"] | {"keep": ["annual_runoff"]}
    job = small_job(project, 1, ["leaf", "twin"], later={"kind": "simulate"}, sweep=sweep)
    before = snapshot(project)
    status, _, errors = gilgai(command, job, "--out", "out", "--overwrite")
    assert (status, f"did not write {key}," in errors, "move it" in errors) == (2, True, True)
    assert snapshot(project) == before


def test_strays_do_not_take_a_place(project):
    are_kept = put(project, ["new/.DS_Store", "out/later/Thumbs.db"])
    jobs.run(small_job(project, later={"kind": "simulate"}), "out")
    jobs.run(small_job(project, fit=None, run=None), "new")
    assert are_kept()


def test_no_store_is_made_in_another_or_over_a_read_only_one(project, gilgai):
    assert "inside the store" in gilgai("run", "job.json", "--out", "out/sweep/new")[2]
    for folder in ("out/fit", "out"):
        Path(folder).chmod(0o555)
        before = snapshot(project / "out")
        status, _, errors = gilgai("run", small_job(project, 2), "--out", "out", "--overwrite")
        assert (status, "read-only" in errors) == (2, True)
        assert snapshot(project / "out") == before
        assert gilgai("export", "out", "--study", "run", "--out", "run.csv")[0] == 0
        Path(folder).chmod(0o755)


def add_a_day(record):
    record.write_text(record.read_text() + "2001-01-01,1,2,3\n")


@pytest.mark.parametrize("how", ["path", "link", "hard link", "renamed", "moved and changed"])
def test_an_export_never_replaces_a_record(project, gilgai, how):
    jobs.run("job.json", "out")
    record, out = project / "leaf.csv", project / "other.csv"
    if how == "renamed":
        record = record.rename(out)
    elif how == "moved and changed":
        (project / "data").mkdir()
        add_a_day(record := (out := record.rename("data/leaf.csv")))
    else:
        add_a_day(record)
        {"link": out.symlink_to, "hard link": out.hardlink_to, "path": str}[how](record)
        out = record if how == "path" else out
    before = snapshot(project)
    for what in (["--study", "run"], ["--summary"]):
        status, _, errors = gilgai("export", "out", *what, "--out", out)
        assert (status, "own records" in errors) == (2, True)
    assert snapshot(project) == before


def test_a_namesake_of_a_record_may_be_replaced(project, gilgai):
    (project / "exports").mkdir()
    for _ in range(2):
        assert gilgai("export", "out", "--study", "run", "--out", "exports/leaf.csv")[0] == 0
        Path("exports/leaf.csv").chmod(0o600)
    assert gilgai("export", "out", "--study", "fit", "--out", "exports/leaf.csv")[0] == 0
    assert Path("exports/leaf.csv").stat().st_mode & 0o777 == 0o600


def test_a_table_and_a_record_that_could_not_be_read_are_inputs_too(project, gilgai):
    Path("bad.csv").write_text("nothing")
    Path("table.csv").write_text("name,file\nleaf,leaf.csv\nbad,bad.csv\n")
    shared = {"table": "table.csv", "area_km2": 9, "units": {"flow": "mm"}}
    job = {"catchments": {"all": shared}, "model": {"name": "gr4j"}}
    Path("job.json").write_text(json.dumps(job | {"studies": {"run": {"kind": "simulate"}}}))
    jobs.run("job.json", "listed")
    for name in ("table.csv", "bad.csv"):
        assert "own records" in gilgai("inspect", "job.json", "--to", name)[2]
        add_a_day(Path(name))
        assert "own records" in gilgai("export", "listed", "--study", "run", "--out", name)[2]
        Path(name).write_text(Path(name).read_text().replace("2001-01-01,1,2,3\n", ""))


def test_the_records_of_a_released_store_are_known_by_name(tmp_path, gilgai, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zipfile.ZipFile(STORES / "format-1.zip").extractall("old")
    shutil.copy(LEAF["file"], "real.csv")
    Path("short.csv").symlink_to("real.csv")
    Path("far").mkdir()
    shutil.copy(LEAF["file"], "far/leaf.csv")
    for name in ("far/leaf.csv", "short.csv", "real.csv"):
        assert "own records" in gilgai("export", "old", "--study", "run", "--out", name)[2]
    assert gilgai("export", "old", "--study", "run", "--out", "leaf.csv")[0] == 0


@pytest.mark.parametrize(
    ("command", "ending"),
    [
        *((["export", "out", "--study", "run", "--out"], e) for e in ("csv", "xlsx", "nc")),
        (["export", "out", "--summary", "--out"], "parquet"),
        (["report", "out", "--out"], "html"),
        (["inspect", "leaf.csv", "--to"], "csv"),
    ],
)
def test_no_file_is_written_in_a_store_or_over_a_read_only_one(
    project, original, gilgai, command, ending
):
    Path(f"kept.{ending}").write_text("mine")
    Path(f"kept.{ending}").chmod(0o444)
    Path("door").symlink_to("out/sweep")
    Path(f"link.{ending}").symlink_to("out/zarr.json")
    before = snapshot(project)
    for name, message in {
        "kept": "read-only",
        "out/new": "inside the store",
        "door/new": "inside the store",
        "link": "inside the store",
        original / "out/inputs/new": "inside the store",
    }.items():
        status, _, errors = gilgai(*command, f"{name}.{ending}")
        assert (status, message in errors) == (2, True), errors
    assert snapshot(project) == before


def test_python_has_the_same_guard(project):
    Path("out.html").touch(0o444)
    with pytest.raises(ValueError, match="read-only"):
        write_report(storage.open_results("out"))


WRITER = """
import pathlib, sys, time
from gilgai.storage.exports.output import replacing_file
with replacing_file(pathlib.Path(sys.argv[1])) as partial:
    partial.write_text("half")
    partial.with_name("scratch").touch()
    print(flush=True)
    time.sleep(100)
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_write_leaves_the_old_file(tmp_path, ending):
    (file := tmp_path / "a.csv").write_text("old")
    with subprocess.Popen(
        [sys.executable, "-c", WRITER, file],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        with replacing_file(file) as partial:  # which must leave a live writer's files alone
            partial.write_text("whole")
        assert len(os.listdir(tmp_path)) == 2  # noqa: PTH208
        process.send_signal(ending)
    assert (process.returncode, file.read_text()) == (-ending, "whole")
    if ending == signal.SIGKILL:
        with replacing_file(file) as partial:
            partial.write_text("whole")
    assert list(tmp_path.iterdir()) == [file]


def test_a_group_that_a_user_adds_with_xarray_is_kept(project):
    mine = xr.Dataset({"mine": ("place", [1.0, 2.0])})
    mine.to_zarr(project / "out", group="analysis", mode="a", consolidated=False)
    jobs.run(small_job(project, 2), "out", overwrite=True)
    assert xr.open_zarr("out", group="analysis", consolidated=False).equals(mine)
