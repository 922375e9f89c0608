"""The tables printed by Boughton (1968) and Jones (1969), run through the kernels."""

import numpy as np
import pandas as pd
import pytest
from support.models.daily import members, record, worst
from support.paths import REFERENCE

from gilgai.ensemble import simulate
from gilgai.ensemble.models import example_model
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.target import Target

POINT, INCH = 0.254, 25.4  # mm
PRINTOUT_CURVE = {"max_infiltration": 426 * POINT, "infiltration_decay": 0.0058 / POINT}
SPANS = [
    *(("01-16", "01-29"), ("02-02", "02-04"), ("07-02", "07-03"), ("07-28", "07-29")),
    *(("08-03", "08-04"), ("08-08", "08-12"), ("09-11", "09-12"), ("12-20", "12-21")),
]


def table(name):
    rows = pd.read_csv(REFERENCE / f"{name}.csv")
    return rows.set_index(pd.to_datetime(rows.pop("date"))) if "date" in rows else rows


def one_storm(excess_points, parameters, keep, model="boughton_jones"):
    """One day on a full topsoil, so that all rain is excess. The result is in points."""
    forcing = {"rain": np.reshape(np.asarray(excess_points) * POINT, (-1, 1)), "pet": [0]}
    full = {"interception_capacity": 0, "drainage_capacity": 0}
    full |= {"upper_soil_capacity": 8, "start.upper_soil": 8}
    return simulate(model, forcing, full | parameters, keep=keep)[keep].values[:, 0] / POINT


def default_decay(fo_points):
    """Jones's k per point, recovered from the infiltration rate at 100 points of subsoil."""
    curve = {"max_infiltration": fo_points * POINT, "start.subsoil": 100 * POINT}
    return np.log((fo_points - 10) / (one_storm(0, curve, "infiltration_rate") - 10)) / 100


def replay(first, last, lossy):
    """Rerun a span of Jones's printout. Gives his rows and ours, in points."""
    days = pd.date_range(f"1955-{first}", f"1955-{last}")
    printed = table("jones1969_table10_6_printout").loc[days[0] : days[-1]]
    forcing = pd.DataFrame({"rain": printed.rain_points, "pet": 4}).reindex(days, fill_value=0)
    opening = printed.iloc[0]
    deficit = opening.rain_points - opening.excess_points - 4
    points = {
        **{"interception_capacity": 4, "upper_soil_capacity": 33, "drainage_capacity": 52},
        "start.drainage": max(52 - deficit, 0),
        "start.upper_soil": 33 - max(deficit - 52, 0),
        "start.subsoil": opening.subsoil_points,
    }
    keep = ["runoff", "excess", "infiltration_rate", "subsoil"]
    run = simulate(
        {"name": "boughton_jones", "lossy_drainage": lossy},
        forcing * POINT,
        {path: value * POINT for path, value in points.items()} | PRINTOUT_CURVE,
        keep=keep,
    )
    ours = pd.DataFrame({name: run[name].values[0] / POINT for name in keep}, days)
    ours["subsoil"] = ours.subsoil.shift(fill_value=opening.subsoil_points)  # he prints mornings
    return printed, ours.loc[printed.index]


def test_antecedent_index_of_table_1():
    rows = table("boughton1968_table1_api")
    run = simulate("api", {"rain": rows.rain_in * INCH}, {"start.soil": "4 in"}).isel(member=0)
    sound = rows.note.isna().values
    assert sound.sum() == 10
    # Day 3 is exactly 0.004 in out: 2.916, printed as 2.92.
    assert worst(run.storage[sound] / INCH, rows.storage_in[sound]) < 0.004 + 1e-12
    assert worst(run.runoff / INCH, rows.runoff_in) < 0.004


def test_monthly_objective_of_makara_2():
    rows = table("boughton1968_monthly_runoff").query("catchment == 'makara_2'")
    months = pd.to_datetime(rows[["year", "month"]].assign(day=1))
    days = pd.date_range(months.min(), months.max() + pd.offsets.MonthEnd())
    by_day = rows.set_index(months).reindex(days)
    series = {  # calculated flow comes on the first day, recorded flow is spread evenly
        "rain": by_day.calculated_points.fillna(0).values * POINT,
        "flow": by_day.recorded_points.ffill().values / days.days_in_month.values * POINT,
    }
    makara, model = record(series, days[0]), example_model("api")
    no_storage = members(model, 1) | {"capacity": np.zeros(1)}
    scores = RecordedRun(model, makara, Target(makara, ["rmse_monthly"])).summarise(no_storage)
    objective = 96 * (scores["rmse_monthly"][0] / POINT) ** 2
    assert objective == pytest.approx(182_898, abs=1e-6)
    assert objective == pytest.approx(182_445, rel=0.0025)  # Boughton's own sum


def test_makara_2_events_of_table_4():
    """The two starting stores and three evaporation rates were fitted to these five events."""
    rows = table("boughton1968_table4_makara2_daily")
    pet = np.array([11.91, 13.70, 8.48])[rows.index.month - 1]
    forcing = pd.DataFrame({"rain": rows.rain_points, "pet": pet}) * POINT
    start = {"start.upper_soil": "114.1 points", "start.subsoil": "984 points"}
    runoff = simulate("boughton", forcing, start).runoff.values[0] / POINT
    events = rows.calculated_points.values > 0
    assert events.sum() == 5
    assert worst(runoff[events], rows.calculated_points[events]) < 0.04
    assert worst(runoff[~events], 0) < 0.5  # printed in whole points


@pytest.mark.parametrize("model", ["boughton", "boughton_jones"])
def test_runoff_of_table_7_2(model):
    rows = table("jones1969_table7_2_runoff")
    flat = {"max_infiltration": rows.infiltration_points_per_day * POINT, "infiltration_decay": 0}
    flat |= {"min_infiltration": 0} if model == "boughton" else {}
    assert worst(one_storm(rows.excess_points, flat, "runoff", model), rows.runoff_points) < 0.01


def test_decay_of_table_7_3():
    rows = table("jones1969_table7_3_decay")
    assert rows.note.notna().sum() == 23
    rows = rows[rows.note.isna()]
    curve = {"max_infiltration": 110 * POINT, "infiltration_decay": rows.k_per_point / POINT}
    rate = one_storm(0, curve | {"start.subsoil": rows.subsoil_points * POINT}, "infiltration_rate")
    assert worst((rate - 10) / 100, rows.decay_factor) < 0.001


def test_each_row_of_the_printout():
    rows = table("jones1969_table10_6_printout")
    curve = PRINTOUT_CURVE | {"start.subsoil": rows.subsoil_points * POINT}
    assert worst(one_storm(0, curve, "infiltration_rate"), rows.infiltration_points_per_day) < 0.1
    assert worst(one_storm(rows.excess_points, curve, "runoff"), rows.runoff_points) < 0.1


def test_replay_of_the_printout():
    printed, ours = map(pd.concat, zip(*(replay(*span, lossy=True) for span in SPANS), strict=True))
    assert len(printed) == 19
    assert worst(ours.excess, printed.excess_points) < 0.1
    assert worst(ours.infiltration_rate, printed.infiltration_points_per_day) < 0.1
    assert worst(ours.subsoil, printed.subsoil_points) < 0.1
    # A span's first day is given its excess as printed, cut to 0.1 points, so it only repeats
    # the check of single rows. The later days are the model's own.
    later = ~printed.index.isin(pd.to_datetime([f"1955-{first}" for first, _ in SPANS]))
    assert worst(ours.runoff[later], printed.runoff_points[later]) < 0.02
    assert worst(ours.runoff[~later], printed.runoff_points[~later]) < 0.031


def test_the_printout_needs_the_order_bug():
    printed, ours = replay(*SPANS[0], lossy=False)
    assert round((ours.subsoil - printed.subsoil_points)["1955-01-29"]) == 14


def test_decay_follows_from_max_infiltration_at_five_catchments():
    rows = table("jones1969_catchments")
    assert worst(default_decay(rows.fo_points_per_day.values), rows.k_per_point) < 9e-5


def test_decay_of_the_design_example():
    rows = table("jones1969_design_example")
    assert worst(default_decay(rows.fo_points_per_day.values) / rows.k_per_point, 1) < 0.016
