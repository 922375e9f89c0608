import io

import numpy as np
import pytest
from matplotlib.text import Text
from support.jobs import EXAMPLES, UNGAUGED, write_record
from support.models import hillslope
from support.reports import first_site

from gilgai import jobs
from gilgai.ensemble.models import build_model
from gilgai.jobs.report import figures, write_report
from gilgai.jobs.report.panels.ground import storms
from gilgai.jobs.report.panels.ground.channels import channel_network, lay_out, plot_network
from gilgai.jobs.report.panels.ground.cross_sections import cross_sections, slopes_of, stages
from gilgai.jobs.report.panels.ground.hydrographs import hydrographs
from gilgai.jobs.report.panels.ground.profiles import profiles
from gilgai.kernels.contract import STATUS
from gilgai.storage.store.store import Store

FLOWS = ["throughflow", "overland_flow", "saturated_share"]
ODD_NAME = r"_cost $\bad{$ <b>"


def channel(name, **keys):
    return {"name": name, "length": 400, "width": 1, "gradient": 0.02, "manning_n": 0.04, **keys}


def catchment():
    wide = {"top_width": 300, "base_width": 200}
    bank = {"water_depth": 0.1, "under_channel": {"depth": 0.4, "length": 1}}
    planes = [
        hillslope.plane(name="north", drains_to="upper", **wide),
        hillslope.plane(name="hollow", drains_to="upper", enters="head", length=200, **wide),
        hillslope.plane(name=ODD_NAME, drains_to="main", length=300, **wide, **bank),
        hillslope.plane(name="road", drains_to="ditch", soil="impermeable", length=20, **wide),
    ]
    planes[2]["node_depths"] = [0, 0.05, 0.2, 0.4, 0.7, 1]
    channels = [channel("main"), channel("upper", drains_to="main")]
    channels.append(channel("ditch", drains_to="main", enters="side"))
    return hillslope.model(*planes, channels=channels)


def simulated(model, *keep):
    return {"kind": "simulate", "model": model, "keep": list(keep)}


def slope_stores(folder):
    """A storm on planes, and years on a perched slope."""
    storm = write_record(
        folder / "storm.csv", step="1h", rain=hillslope.STORM["rain"], pet=[0] * 48
    )
    varied = {hillslope.CONDUCTIVITY: {"values": [1728, 17280, 172800]}}
    varied["planes.0.length"] = {"values": [320, 500]}
    discharges = ["plane_discharge", "channel_discharge"]
    studies = {
        "runs": simulated(hillslope.model(parameters=varied), *FLOWS, "water_table_depth"),
        "catchment": simulated(catchment(), *FLOWS, *discharges, "head"),
    }
    jobs.run({"catchments": {"wye": storm}, "studies": studies}, folder / "storm.zarr")
    perched = {"name": "perched", "minimum_storage": 120}
    keep = [*FLOWS, "water_table_depth"]
    studies = {
        "years": simulated(perched, *keep)
        | {"kind": "sweep", "members": 12, "period": [1957, 1959]},
        "dam": simulated(perched, *keep)
        | {"kind": "yield", "replicates": 2, "years": 10, "capacities_ml": [1e5]},
    }
    studies["dam"]["reliabilities"] = [0.9]
    job = {"seed": 1, "catchments": {"leaf": UNGAUGED}, "studies": studies}
    jobs.run(job, folder / "years.zarr")
    return [Store(folder / name) for name in ("storm.zarr", "years.zarr")]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    return slope_stores(tmp_path_factory.mktemp("slopes"))


@pytest.fixture
def site(stores):
    def of(name):
        [store] = (store for store in stores if name in store.studies())
        return first_site(store, name)

    return of


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def top_of(fill):
    return fill.get_paths()[0].vertices[:, 1].max()


def test_the_page_has_every_panel_and_names_stay_text(stores):
    page = write_report(stores[0].path).read_text(encoding="utf-8")
    for words in ("in cross-section", "Throughflow and overland", "network of planes", "&lt;b&gt;"):
        assert words in page
    assert ODD_NAME not in page
    assert "over depth and time" not in page
    assert "Overland flow off the planes" not in page  # it is in the hydrograph


def test_a_few_members_are_drawn_to_one_scale_and_listed(site):
    runs = site("runs")
    plot, table = hydrographs(runs)
    panels = [axes for axes in plot.figure.axes if axes.get_title("left")]
    through, over = (runs.results[name].values for name in FLOWS[:2])
    assert len({axes.get_ylim() for axes in panels}) == 1
    assert [top_of(a.collections[0]) for a in panels] == pytest.approx(through.max(axis=1))
    assert [top_of(a.collections[1]) for a in panels] == pytest.approx((through + over).max(axis=1))
    assert "length = 320" in panels[0].get_title("left")
    shares = through.sum(axis=1) / (through + over).sum(axis=1)
    assert [row[4] for row in table.rows] == [f"{share:.0%}" for share in shares]
    assert top_of(plot.figure.axes[0].collections[0]) == pytest.approx(56 / 9 * 17 / 18 / 4)


def test_a_section_has_its_own_members_shape_without_head(site):
    runs = site("runs")
    for index in range(2):
        member = runs.results.isel(member=index)
        [shape] = slopes_of(runs.recipe.built_model, member)
        assert shape.distance[-1] == float(member["planes.0.length"])
        assert np.ptp(shape.elevation) == pytest.approx(0.1 * shape.distance[-1])
        assert shape.base == pytest.approx(1)
    [plot] = cross_sections(runs)
    assert sum("wettest" in text for text in texts(plot.figure)) == 1


def test_sections_leave_out_sealed_planes_and_the_channels_bed(site):
    whole = site("catchment")
    every = slopes_of(whole.recipe.built_model, whole.results.isel(member=0))
    assert [(s.name, s.distance[-1]) for s in every] == [
        ("north", 640),
        ("hollow", 200),
        (ODD_NAME, 300),
    ]
    surface = (whole.results["node_plane"] == ODD_NAME) & (whole.results["node_depth"] == 0)
    heads = whole.results["head"].values[0, surface.values]
    assert np.array_equal(every[2].saturated(slice(None)), heads >= 0)
    assert not list(profiles(whole))


def test_the_network_shows_each_part_above_its_channel(site):
    whole = site("catchment")
    network, planes, channels = channel_network(whole)
    names = [label.get_text() for label in network.figure.axes[0].get_yticklabels()]
    assert names == ["hollow", "north", "upper", "road", "ditch", ODD_NAME, "main", "outlet"]
    bars = [bar.get_width() for bar in network.figure.axes[1].patches]
    assert bars[1] == whole.results["plane_discharge"].sel(plane="north").max()
    assert bars[-1] == whole.results["channel_discharge"].sel(channel="main").max()
    assert ODD_NAME in texts(planes.figure)
    assert len(channels.figure.axes[0].lines) == 3


def test_a_long_river_is_cut_to_the_parts_nearest_the_outlet():
    targets = ["outlet", *(f"reach {n}" for n in range(59))]
    channels = [channel(f"reach {n}", drains_to=target) for n, target in enumerate(targets)]
    planes = [
        hillslope.plane(name=f"side {n}", drains_to=f"reach {n}", soil="impermeable")
        for n in range(60)
    ]
    rows = lay_out(build_model(hillslope.model(*planes, channels=channels)).core.parts)
    names = [row.part.name for row in rows]
    assert (len(rows), names[-1]) == (40, "reach 0")
    assert all(names.index(r.part.settings.drains_to) > n for n, r in enumerate(rows[:-1]))
    plot_network(rows, {}).savefig(io.BytesIO())


@pytest.mark.parametrize("name", ["years", "dam"])
def test_a_long_run_has_a_close_up_of_its_greatest_storm(site, name):
    long = site(name)
    whole, storm, *_ = hydrographs(long)
    assert "Each point is the mean" in whole.caption
    assert "about the greatest peak" in storm.caption
    assert any("rain" in text for text in texts(storm.figure)) == (name == "years")
    [section] = cross_sections(long)
    assert section.figure.axes[1].lines[0].get_ydata().max() == pytest.approx(100)
    assert not list(channel_network(long))
    for plot in (whole, storm, section):
        plot.figure.savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize("inflow", ["generated", "simulated"])
def test_floods_draw_their_slope_under_the_rain_only_if_it_is_the_records(inflow, tmp_path):
    floods = simulated({"name": "perched", "minimum_storage": 120}, *FLOWS[:2]) | {"kind": "floods"}
    floods |= {"replicates": 2, "years": 10} if inflow == "generated" else {"inflow": inflow}
    results = jobs.run({"catchments": {"leaf": UNGAUGED}, "studies": {"floods": floods}})
    labels = texts(figures(results, "floods")["flow_paths"])
    assert ("rain, mm" in labels) == (inflow == "simulated")


def test_failed_members_are_not_drawn(site):
    runs = site("runs")
    runs.results.load()["status"][:4] = STATUS.not_converged
    assert [row[0] for row in list(hydrographs(runs))[1].rows] == ["4", "5"]
    runs.results["status"][:] = STATUS.too_slow
    assert not [*hydrographs(runs), *cross_sections(runs)]
    whole = site("catchment")
    whole.results.load()["status"][:] = STATUS.too_slow
    [network] = channel_network(whole)
    assert len(network.figure.axes) == 1


@pytest.mark.parametrize(
    ("wetness", "expected"),
    [
        (
            [1, 0, 0.5, 3, 4, 3, 2],
            {1: "before the rise", 3: "rising", 4: "wettest", 6: "driest afterwards"},
        ),
        ([4, 3, 2, 1], {0: "wettest", 1: "draining", 3: "driest afterwards"}),
        ([2], {0: "wettest"}),
    ],
)
def test_stages_of_a_storm(wetness, expected):
    assert stages(np.array(wetness, float)) == expected


def test_a_storm_stays_within_the_steps_that_were_run():
    hours, guide = np.arange("2001", "2002", dtype="datetime64[h]"), np.full(8760, np.nan)
    guide[100:5000] = np.arange(4900)
    assert storms.storm_steps(hours, guide) == slice(5000 - 144, 5000)


def test_the_tokomaru_example(tmp_path):
    results = jobs.run(EXAMPLES / "tokomaru.toml", tmp_path / "out.zarr")
    assert all(
        (results[name]["status"] == STATUS.done).all()
        for name in results.children
        if name != "inputs"
    )
    totals = {"intact": 0.8911, "pugged": 2.9861, "converging": 1.8718, "printed_run": 1.2642}
    for name, total in totals.items():
        assert float(results[name]["overland_flow"].sum()) == pytest.approx(total, abs=1e-4)
