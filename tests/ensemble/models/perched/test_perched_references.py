"""The perched slope against its thesis, its equations and closed forms."""

import numpy as np
import pandas as pd
import pytest
from support.jobs import EXAMPLES
from support.models.daily import worst
from support.models.perched import FLOWS, PUGGED, RAIN, SAMPLE, SLOPES, run, totals
from support.models.scalar_perched import Slope
from support.models.soil import steps
from support.paths import REFERENCE

TABLE = ["water_table_depth"]
STILL = {"forcing": steps([0, 0]), "saturated_conductivities": 0}
UPSLOPE = {"face_slopes": [0.01] * 4 + SLOPES}
HEADING = SAMPLE | {"saturated_conductivities": [6000, 1200, 200], "face_slopes": SLOPES}


@pytest.fixture(scope="module")
def printed():
    return pd.read_csv(REFERENCE / "tokomaru_output.csv")


def depths_mm(water, **keys):
    result = run(keep=TABLE, parameters={"start.soil_water": water}, **STILL, **keys)
    return 1e3 * result[TABLE[0]].values[..., 0, -1]


def test_storage_and_the_water_table():
    depths, water = [0, 150, 250, 350, 450], [220.1, 217.4, 212.85, 206.55, 199.2]
    assert depths_mm([*water, 150]) == pytest.approx([*depths, 450], abs=1e-4)
    start = {"water_table_depth": np.array(depths) / 1e3}
    held = run(keep=["soil_water"], start=start, face_slopes=0, **STILL)["soil_water"]
    assert held.values[:, -1] == pytest.approx(water, abs=1e-9)
    assert round(float(depths_mm(219.1))) == 91


def test_the_published_relation_and_its_misprint():
    water = np.linspace(206.5001, 220.1, 2000)
    assert worst(depths_mm(water, storage_relation="published"), depths_mm(water)) < 1.04
    published = depths_mm([206.5001, 206.4999, 193.2], storage_relation="published")
    assert published.round().tolist() == [351, 263, 450]
    start = {"water_table_depth": [0.1, 0.2, 0.3, 0.4]}
    kept = run(keep=TABLE, start=start, face_slopes=0, storage_relation="published", **STILL)
    assert kept[TABLE[0]].values[:, -1] == pytest.approx(start["water_table_depth"])


def test_the_printed_run(printed):
    result = run(keep=[*FLOWS, *TABLE, "soil_water", "ponded_water"], **SAMPLE)
    water = (result["soil_water"] + result["ponded_water"])[-1]
    columns = {
        "overland": (result["overland_flow"], 0.0044),
        "subsurface": (8 * result["throughflow"], 0.0051),  # printed over one segment's area
        "water": (water, 0.0502),
        "depth": (1e3 * result[TABLE[0]].T, 0.97),
    }
    for name, (ours, limit) in columns.items():
        theirs = printed.filter(regex=f"^{name}_mm").to_numpy().squeeze()
        assert np.isfinite(theirs).mean() > 0.97
        assert np.nanmax(abs(ours.values - theirs)) < limit, name
    assert result["overland_flow"].sum() / RAIN.sum() == pytest.approx(0.1227, abs=5e-5)


def test_the_printed_heading_does_not_give_the_printed_run(printed):
    result = run(keep=[*FLOWS, *TABLE], **HEADING)
    assert result["overland_flow"].sum() / RAIN.sum() == pytest.approx(0.085, abs=5e-4)
    errors = abs(1e3 * result[TABLE[0]].values.T - printed.filter(like="depth_mm").to_numpy())
    assert np.nanmax(errors) == pytest.approx(219, abs=1)


def test_plot_2():
    slopes = [0.18] * 2 + [0.12] * 2 + [0.06] * 4 + [0.01] * 3 + [0.18]
    overland = totals(**SAMPLE | {"face_slopes": slopes})[0]
    assert overland / RAIN.sum() == pytest.approx(0.161, abs=5e-4)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [0.8911, 3.5335]),
        (UPSLOPE, [1.2730, 2.3604]),
        (PUGGED, [2.9861, 2.2550]),
        ({"face_slopes": 0.1}, [1.6026, 2.5576]),
        ({"face_slopes": 0.02}, [2.0484, 0.5577]),
        ({"segment_widths": np.arange(9.5, 2, -1)}, [1.8718, 1.9512]),
    ],
)
def test_the_storm_on_each_slope(keys, expected):
    assert totals(**keys) == pytest.approx(expected, abs=5e-5)
    assert abs(run(**keys)["balance_error"]) < 2e-12


def test_finer_steps_and_segments():
    assert totals(max_substep="10 s")[0] / totals()[0] == pytest.approx(0.986, abs=5e-4)
    finer = totals(segment_lengths=0.25, face_slopes=np.repeat(SLOPES, 8))
    assert finer[1] / totals()[1] == pytest.approx(1.03, abs=5e-3)


def test_a_saturated_plot_takes_steps_of_243_seconds():
    def first_step(seconds, substeps):
        keys = {"start": {"water_table_depth": 0}, "substeps": substeps}
        return run(steps([0, 0], 0, seconds), TABLE, **keys)[TABLE[0]].values[:, 0]

    assert np.array_equal(first_step(240, "stable"), first_step(240, "fixed"))
    whole = run(steps([0, 0], 0, 300), TABLE, start={"water_table_depth": 0})
    stable = 12 * 0.0024 / (2 * 6 * 0.63 / 2 + 6 * 6 * 0.18)  # days
    assert round(86400 * stable) == 243
    keys = {"start": {"water_table_depth": 0}, "substeps": "fixed", "max_substep": stable}
    cut = run(steps([0, 0], 0, 300), TABLE, **keys)
    assert worst(whole[TABLE[0]][:, 0], cut[TABLE[0]][:, 0]) < 1e-9
    assert worst(whole[TABLE[0]][:, 0], first_step(300, "fixed")) > 1e-4


def steady_depths(seconds, **keys):
    count = 86400 // seconds
    rain = steps(np.full(40 * count, 3.7 / count), 0, seconds)
    result = run(rain, TABLE, face_slopes=0.1, max_substep=1 / count, **keys)
    return 1e3 * result[TABLE[0]].values[-1, -200:]


def test_the_steady_state_needs_stable_steps():
    for seconds in (600, 3600):
        assert steady_depths(seconds) == pytest.approx(19 / 3, abs=1e-6)
    swings = steady_depths(600, substeps="fixed")
    assert (swings.min(), round(swings.max())) == (0, 13)
    swings = steady_depths(3600, substeps="fixed")
    assert swings.min() == 0
    assert swings.max() > 44


def test_coarse_rain_erases_overland_flow():
    hourly = totals(forcing=steps(RAIN.reshape(24, 6).sum(axis=1), 1 / 24))
    assert hourly[0] == pytest.approx(0.82, abs=5e-3)
    assert totals(forcing=steps([RAIN.sum()], 1, 86400))[0] == 0


def test_pugged_soil_runs_off_with_the_rain_and_intact_soil_lags():
    pugged, intact = (run(**keys)["overland_flow"].values for keys in (PUGGED, {}))
    assert pugged.sum() > intact.sum()
    bursts = np.flatnonzero(RAIN >= 1)
    assert pugged.argmax() in bursts
    assert intact.argmax() > bursts[-1]
    assert np.corrcoef(pugged, RAIN)[0, 1] > 0.7 > 0.4 > np.corrcoef(intact, RAIN)[0, 1]


def test_a_gentle_slope_has_more_days_of_runoff_in_winter():
    record = pd.read_csv(EXAMPLES / "schwingbach.csv", index_col=0, parse_dates=True)
    winter = record["2014-11-01":"2015-03-31"]
    forcing = steps(*winter.to_numpy().T)
    flow = run(forcing, parameters={"face_slopes": [0.1, 0.02]}, face_slopes=0.1)["overland_flow"]
    steep, gentle = flow.values.reshape(2, -1, 24).sum(axis=2)
    assert (gentle > 0).sum() > (steep > 0).sum() > 0
    assert (gentle > 5).sum() > (steep > 5).sum()


def test_the_top_drains_first_and_upslope_land_delays_it():
    def recession(slopes):
        keys = {"start": {"water_table_depth": 0}, "face_slopes": slopes}
        return run(steps(np.zeros(48)), TABLE, **keys)[TABLE[0]].values[-8:, 5:]

    alone, fed = recession([0.1] * 8), recession([0.01] * 4 + [0.1] * 8)
    assert (np.diff(alone, axis=0) < 0).all()
    assert (fed < alone).all()


def test_volumes_do_not_depend_on_which_area_divides_them():
    volumes = ["overland_volume", "throughflow_volume", "runoff_volume"]
    plot, longer = (run(keep=[*FLOWS, "runoff", *volumes], **keys) for keys in ({}, UPSLOPE))
    for result, area in ((plot, 96), (longer, 144)):
        for depth, volume in zip([*FLOWS, "runoff"], volumes, strict=True):
            assert worst(result[volume], result[depth] * area / 1e3) < 1e-15
    assert longer["runoff"].sum() < plot["runoff"].sum()
    assert longer["runoff_volume"].sum() > plot["runoff_volume"].sum()


@pytest.mark.parametrize("scheme", ["upwind", "centred"])
def test_an_uneven_slope_follows_the_equations(scheme):
    """Water runs uphill, tables vanish and return, and the limit on outflow bites."""
    keys = {
        "segment_lengths": [3, 0.7, 2, 1.2, 4],
        "segment_widths": [2, 5, 3, 1, 4],
        "face_slopes": [0.4, 0, 0.01, 0.3, 0.05],
        "retention_layer_bottoms": [0.1, 0.3],
        "porosities": [0.5, 0.4],
        "retention_slopes": [0.3, 0.1],
        "conductivity_layer_bottoms": [0.2, 0.3],
        "saturated_conductivities": [900, 400],
        "start": {"soil_water": [120.5, 110, 123, 129, 121]},
        "minimum_storage": 118,
        "infiltration_capacity": 150,
        "detention_capacity": 0.4,
        "face_scheme": scheme,
    }
    forcing = steps(np.r_[np.zeros(30), 2 * RAIN[38:70]], 0.05, 600)
    field = {"conductivity_spread": 0.5, "conductivity_field": 3, "substeps": "fixed"}
    result = run(forcing, [*FLOWS, *TABLE, "conductivity_factor"], **keys, **field)
    slope = Slope(keys, result["conductivity_factor"].values[:, 0])
    overland, through, *depths = slope.run(forcing["rain"], forcing["pet"], 1 / 144)
    assert overland.sum() > 1
    assert (np.min(depths), np.max(depths)) == (0, 0.3)
    assert worst(result["overland_flow"], overland) < 1e-8
    assert worst(result["throughflow"], through) < 1e-8
    assert worst(result[TABLE[0]], depths) < 1e-7
