"""Tables and patterns of catchments, those left out, the summary, and regionalisation."""

import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support.jobs import LEAF, assert_same_results, write_job, write_record

from gilgai import ensemble, jobs, storage
from gilgai.jobs.errors import RunError
from gilgai.jobs.execution.executors import Outcome
from gilgai.jobs.execution.progress import Progress
from gilgai.jobs.execution.stages import run_studies
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.queue.submission import open_snapshot, take_snapshot
from gilgai.jobs.spec.files import Beside, Noting
from gilgai.jobs.spec.job_file import Job, JobText
from gilgai.jobs.spec.listing import list_catchments
from gilgai.storage.store.store import Store

FIT = {"kind": "calibrate", "max_generations": 3, "members": 16}
GAUGED = ["a", "<b>", "007", "d"]
TABLE = """name,file,wetness,note
gap,gap.csv,1,x
a,a.csv,0.8,
lost,lost.csv,1,
<b>,b.csv,0.9,
007,c.csv,1.1,
d,d.csv,1.4,
dry,dry.csv,2,
"""


def many_job(**studies):
    listed = {"all": {"table": "in/all.csv", "units": {"flow": "mm"}}}
    return {"seed": 1, "catchments": listed, "model": {"name": "gr4j"}, "studies": studies}


JOB = many_job(
    fit=FIT,
    other=FIT | {"model": {"name": "api"}, "period": [2001, 2001]},
    region={
        "kind": "regionalise",
        "parameters_from": "fit",
        "attributes": ["wetness"],
        "method": "regression",
    },
    flows={"kind": "simulate", "parameters_from": {"study": "region", "members": 1}},
    again={"kind": "simulate", "parameters_from": "fit", "keep": []},
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    (folder / "in").mkdir()
    leaf = pd.read_csv(LEAF["file"], nrows=500)
    weather = {"rain": leaf["P"], "pet": leaf["E0"]}
    for number, name in enumerate("abcd"):
        flow = leaf["Qo"] * (0.8 + 0.2 * number)
        write_record(folder / f"in/{name}.csv", f"2001-0{number + 1}-01", **weather, flow=flow)
    write_record(folder / "in/dry.csv", **weather)
    gappy = weather | {"rain": leaf["P"].where(leaf.index != 450)}
    write_record(folder / "in/gap.csv", **gappy, flow=leaf["Qo"])
    (folder / "in/all.csv").write_text(TABLE)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return jobs.run(write_job(folder, JOB), folder / "out")


@pytest.fixture
def copy(folder, tmp_path):
    shutil.copytree(folder / "in", tmp_path / "in")
    return tmp_path


def listed(folder, text=None, **keys):
    if text is not None:
        (folder / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        keys["table"] = "t.csv"
    job = Job.parse({"catchments": {"all": keys}, "studies": {"s": {}}})
    return list_catchments(job, Beside(folder)).catchments


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_rows_override_shared_keys(encoding, tmp_path):
    text = (
        "sep=;\r\nFile;Area_km2;units.flow;columns.rain;slope;river\r\n"
        'é\N{EN DASH}1.csv;1,5;ML/d;2;0,25;"Leaf;\r\nupper"\r\n'
        ";;;\r\n# off\r\nb.csv;;;;-999\r\nc.csv;-1"
    )
    found = listed(tmp_path, text.encode(encoding), area_km2=7, units={"flow": "mm", "rain": "in"})
    first, second = found["é\N{EN DASH}1"], found["b"]
    assert (first.units, first.columns) == ({"flow": "ML/d", "rain": "in"}, {"rain": 2})
    assert (first.area_km2, first.attributes) == (1.5, {"slope": 0.25})
    assert (second.units["flow"], second.area_km2, second.attributes) == ("mm", 7, {})
    assert found["c"].startswith("t.csv: line 8: area_km2: ")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("name,path\na,b", {}, "no column is headed file"),
        ("file\n", {}, "lists no catchment"),
        ("file,x,X\na,1,2", {}, "two columns"),
        ("file,x\na,1,2", {}, "line 2: it has 3 cells"),
        ('file,x\n"a,1\nb,2', {}, "line 2: a quotation mark"),
        ("file\na.csv\nA.txt", {}, "line 3: the name 'A' is also that of t.csv: line 2"),
        ("file,units\na,mm", {}, "units.flow"),
        ("file\na", {"fill": {"rain": "zro"}}, "catchments.all: fill.rain"),
        ("file\na", {"file": "a"}, "not both"),
        (None, {"table": "none.csv"}, "catchments.all.table: none.csv: No such file"),
        (None, {"pattern": "*.txt"}, "no file matches"),
    ],
)
def test_faults_of_the_job(text, keys, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        listed(tmp_path, text, **keys)


def test_patterns_name_catchments_by_what_varies(tmp_path):
    for name in ("x", "y"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "flow.csv").touch()
    assert list(listed(tmp_path, pattern="*/flow.csv")) == ["x", "y"]
    assert list(listed(tmp_path, pattern="x/*.csv")) == ["flow"]
    assert list(listed(tmp_path, pattern="*/*.csv")) == ["x/flow", "y/flow"]


def test_the_rest_finish(results):
    left_out = json.loads(results.attrs["left_out"])
    assert {name: list(why) for name, why in left_out.items()} == {
        "gap": ["fit", "region", "flows", "again"],
        "lost": list(JOB["studies"]),
        "dry": ["fit", "other", "again"],
    }
    assert "no rain on 2002-03-27" in left_out["gap"]["fit"]
    assert left_out["lost"]["fit"].startswith("in/lost.csv: there is no such file")
    assert results["fit"]["catchment"].values.tolist() == GAUGED
    assert results["flows"]["catchment"].values.tolist() == [*GAUGED, "dry"]
    np.testing.assert_array_equal(results["again"]["kge"][:, 0], results["fit"]["kge"][:, 0])


def test_regionalised_parameters_and_their_flows(results, folder):
    region, wetness = results["region"], np.array([0.8, 0.9, 1.1, 1.4])
    fitted = np.log(results["fit"]["time_base"].values[:, 0])
    roots = np.sqrt(region["fit_weight"].values[:4])
    expected = np.exp(np.polyval(np.polyfit(wetness, fitted, 1, w=roots), 2)).clip(0.5, 10)
    assert results["flows"]["time_base"].sel(catchment="dry").values == pytest.approx(expected)
    assert region["extrapolated"].values.tolist() == [0, 0, 0, 0, 1]
    assert (region["status"] == 1).all()
    np.testing.assert_array_equal(region["fitted_kge"][:4], results["fit"]["kge"][:, 0])
    unseen = {
        path: float(region[f"leave_one_out_{path}"][1]) for path in region["parameter"].values
    }
    others = np.polyfit(np.delete(wetness, 1), np.delete(fitted, 1), 1, w=np.delete(roots, 1))
    assert unseen["time_base"] == pytest.approx(np.exp(np.polyval(others, 0.9)).clip(0.5, 10))
    record = storage.read_record(folder / "in/b.csv", units={"flow": "mm"})
    error = ensemble.simulate("gr4j", record, unseen)["runoff"].values - record["flow"].values
    assert region["leave_one_out_rmse"].values[1] == pytest.approx(np.sqrt(np.mean(error**2)))


def test_summary_terminal_and_report(results, folder, gilgai):
    status, output, errors = gilgai("run", write_job(folder, JOB), "--out", folder / "out")
    assert (status, errors.count("already done")) == (0, 5)
    assert "3 of 7 catchments were left out" in output
    assert "not used: note" in errors
    assert gilgai("export", folder / "out", "--summary", "--out", folder / "in/all.csv")[0] == 2
    assert gilgai("export", folder / "out", "--out", folder / "s.csv")[0] == 2
    assert gilgai("export", folder / "out", "--summary", "--out", folder / "s.csv")[0] == 0
    table = pd.read_csv(folder / "s.csv", index_col=0, dtype=str)
    table = table.astype({"fit.kge": float, "other.kge": float})
    assert list(table.index) == ["gap", "a", "lost", "<b>", "007", "d", "dry"]
    for study in ("fit", "other"):
        stored = results[study]["kge"].sel(catchment=GAUGED).values[:, 0]
        np.testing.assert_array_equal(table.loc[GAUGED, f"{study}.kge"], stored)
    wins = table["fit.kge"] > table["other.kge"].fillna(-np.inf)
    assert ((table["best_model"] == "gr4j") == wins).all()
    assert table.loc["gap", "best_study"] == "other"
    assert "no such file" in table.loc["lost", "left_out"]


@pytest.mark.slow
def test_the_report(results, folder, gilgai):
    assert gilgai("report", folder / "out")[0] == 0
    page = (folder / "out.html").read_text()
    for words in ("Cumulative distributions", "Catchments left out", "predicted from the others"):
        assert words in page
    assert "<b>," not in page


def test_mending_a_file(results, folder, copy):
    job = write_job(copy, many_job(fit=FIT))
    shutil.copytree(folder / "out", copy / "out")
    shutil.copy(copy / "in/a.csv", copy / "in/lost.csv")
    with pytest.raises(ValueError, match=r"records \(added: lost\).*--overwrite"):
        jobs.run(job, copy / "out")
    mended = jobs.run(job, copy / "out", overwrite=True)
    np.testing.assert_array_equal(mended["fit"]["kge"].sel(catchment=GAUGED), results["fit"]["kge"])
    assert "lost" not in json.loads(mended.attrs["left_out"])


def test_an_attribute_changes_only_the_studies_that_use_it(results, copy):
    (copy / "in/all.csv").write_text(TABLE.replace("dry.csv,2", "dry.csv,3"))
    plans = plan_job(write_job(copy, JOB)).studies
    changed = [
        n for n, p in plans.items() if p.recipe.fingerprint != results[n].attrs["fingerprint"]
    ]
    assert changed == ["region", "flows"]


def test_parameters_from_another_store(results, folder, copy):
    source = {"store": str(folder / "out"), "study": "fit"}
    plan = plan_job(write_job(copy, many_job(run={"kind": "simulate", "parameters_from": source})))
    assert plan.studies["run"].recipe.catchments == GAUGED
    values = [
        site["time_base"] for site in plan.studies["run"].recipe.upstream["parameters_from"].copies
    ]
    assert values == results["fit"]["time_base"].values[:, 0].tolist()


def test_what_is_still_refused(copy):
    def refused(job, message):
        with pytest.raises(ValueError, match=message):
            plan_job(write_job(copy, job))

    refused(many_job(fit=FIT | {"period": [1900, 1901]}), "none of the 7 catchments can be used")
    by_hand = many_job(fit=FIT)
    by_hand["catchments"]["mine"] = {"file": "in/dry.csv"}
    refused(by_hand, "catchment 'mine' has no flow")
    region = JOB["studies"]["region"]
    refused(many_job(fit=FIT, r=region | {"attributes": ["wetnes"]}), "did you mean 'wetness'")
    refused(many_job(fit=FIT, r=region | {"parameters_from": None}), "name an earlier calibration")
    refused(many_job(fit=FIT, r=region, s=region | {"parameters_from": "r"}), "not a calibration")
    same = many_job(fit=FIT, r=region | {"attributes": ["area_km2"]})
    same["catchments"]["all"]["area_km2"] = 5
    refused(same, "the same in all")
    (copy / "in/all.csv").write_text("file,wetness\na.csv,1\nb.csv,2\nc.csv,")
    refused(many_job(fit=FIT, r=region), "need 3 calibrated catchments, and there are 2")


def test_a_snapshot_holds_the_table_and_its_records(copy):
    job = many_job(fit=FIT)
    job["catchments"]["more"] = {"pattern": "in/[bc].csv", "units": {"flow": "mm"}}
    text = JobText.of(write_job(copy, job))
    used = Noting(text.files)
    before = plan_job(dataclasses.replace(text, files=used))
    take_snapshot(text, used, copy / "snapshot")
    (copy / "in/all.csv").unlink()
    shutil.copy(copy / "in/a.csv", copy / "in/lost.csv")
    after = plan_job(open_snapshot(copy / "snapshot"))
    assert after.studies["fit"].recipe == before.studies["fit"].recipe
    assert "did not come with the job" in after.left_out["lost"]["fit"]


def test_the_regression_waits_for_every_calibration(results, folder, tmp_path):
    store = Store(shutil.copytree(folder / "out", tmp_path / "out"))
    wanted, ran = {"fit": {2}, "region": set(range(17))}, []
    store.ledger("fit").forget(2)

    class Deadly:
        def __call__(self, function, tasks):
            for task in tasks:
                ran.append(task)
                yield Outcome(task, killed=True)

        def is_filled_by(self, tasks):
            return True

        def take_processors(self):
            return set()

    with pytest.raises(RunError, match="'007' killed"):
        run_studies(store, wanted, Deadly(), Progress(quiet=True))
    assert ran == [2, 0, 1, 3, 4]  # the other catchments are described, and no more


@pytest.mark.slow
def test_two_workers_and_a_repair_give_the_same(results, folder, tmp_path, gilgai):
    other = jobs.run(write_job(folder, JOB), tmp_path / "out", workers=2)
    assert_same_results(results, other, JOB["studies"])
    (tmp_path / "out/region/coefficient/c/0/0").unlink()
    assert gilgai("verify", tmp_path / "out", "--repair")[0] == 0
    assert_same_results(results, other, JOB["studies"])
