"""Streaming scores against their textbook formulae."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr
from support.models.daily import members, record, weather, worst

from gilgai.ensemble import simulate
from gilgai.ensemble.core.lanes import pad
from gilgai.ensemble.models import example_model
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.measures import SCORES
from gilgai.ensemble.running.scoring.target import Scorer, Target
from gilgai.ensemble.running.simulation import Simulation

OF_FLOW = [name for name, score in SCORES.items() if score.observed == "flow"]


def textbook(name, simulated, observed, start):
    measure, options = SCORES[name].measure, SCORES[name].kind
    days = pd.date_range(start, periods=len(observed))
    pairs = pd.DataFrame({"s": simulated, "o": observed}, days).dropna()
    if "monthly" in options:
        counts = pairs.o.resample("MS").count()
        pairs = pairs.resample("MS").sum()[counts == counts.index.days_in_month]
    s, o = pairs.values.T
    if "sqrt" in options:
        s, o = np.sqrt(s), np.sqrt(o)
    if "log" in options:
        s, o = np.log1p(100 * s / o.mean()), np.log1p(100 * o / o.mean())
    if "floored_log" in options:
        s, o = np.log(np.maximum([s, o], 0.01778))
    ranked = [spearmanr(s, o)[0], 1 - abs(np.sort(s) / s.sum() - np.sort(o) / o.sum()).sum() / 2]
    ratios = np.array([np.corrcoef(s, o)[0, 1], s.std() / o.std(), s.mean() / o.mean()])
    return {
        "nse": 1 - np.sum((s - o) ** 2) / np.sum((o - o.mean()) ** 2),
        "kge": 1 - np.linalg.norm(ratios - 1),
        "rmse": np.sqrt(np.mean((s - o) ** 2)),
        "bias": s.sum() / o.sum() - 1,
        "kge_prime": 1 - np.linalg.norm([ratios[0] - 1, ratios[1] / ratios[2] - 1, ratios[2] - 1]),
        "kge_np": 1 - np.linalg.norm(np.array([*ranked, ratios[2]]) - 1),
        "correlation": ratios[0],
        "variation": np.sqrt(np.mean((s - o) ** 2)) / o.mean(),
        "volume_error": 100 * (s.sum() - o.sum()) / o.sum(),
        "peak_error": 100 * (s.max() - o.max()) / o.max(),
        "absolute_error": abs(s - o).sum(),
        "squared_error": ((s - o) ** 2).sum(),
        "fourth_power_error": ((s - o) ** 4).sum(),
        "log_volume_error": s.sum() - o.sum(),
        "log_absolute_error": abs(s - o).sum(),
    }[measure]


def target(observed, names, warm_up=0):
    return Target(record({"rain": observed, "flow": observed}), names, slice(warm_up))


def score(simulated, observed, names):
    aim, model = target(observed, names), example_model("api")
    scorer = Scorer(aim, Simulation(model, members(model, 16), aim.record.timeline, []))
    scorer.add(0, {"runoff": pad(simulated[:, None], 16)})
    return {name: values[0] for name, values in scorer.result().items()}


@pytest.mark.parametrize(
    ("start", "days", "warm_up", "gaps"),
    [
        pytest.param("2000-01-01", 731, 0, [], id="whole months"),
        pytest.param("1967-11-17T09", 1000, 0, [], id="part months"),
        pytest.param("1999-12-31", 733, 0, [], id="one day either side"),
        pytest.param("2000-01-01", 900, 100, [151, 152, 400, *range(500, 570), 899], id="gaps"),
    ],
)
def test_every_score(start, days, warm_up, gaps, monkeypatch):
    monkeypatch.setattr("gilgai.ensemble.running.simulation._LONGEST_TILE", 45)
    forcing, model = weather("wet", days), example_model("awbm")
    flow = np.maximum(simulate("gr4j", forcing).runoff.values[0] - 1, 0)  # with dry spells
    flow[gaps] = np.nan
    catchment, values = record(forcing | {"flow": flow}, start), members(model, 3)
    aim = Target(catchment, OF_FLOW, slice(warm_up))
    scores = RecordedRun(model, catchment, aim).summarise(values)
    assert aim.count == days - warm_up - len(gaps)
    assert np.isnan(flow).sum() == len(gaps)  # the record is untouched

    flow[:warm_up] = np.nan
    runoff = simulate("awbm", forcing, values, spin_up=False).runoff.values
    expected = [[textbook(name, one, flow, start) for one in runoff] for name in OF_FLOW]
    assert len(OF_FLOW) == 80
    scale = np.maximum(np.abs(expected), 1)  # sums of powers are large
    assert worst([scores[name] for name in OF_FLOW] / scale, expected / scale) < 1e-11


def test_a_perfect_fit():
    flow = weather("wet", 400)["rain"]
    for name, value in score(flow, flow, OF_FLOW).items():
        assert value == pytest.approx(
            float(name.startswith(("nse", "kge", "correlation"))), abs=1e-12
        ), name


def test_the_mean_flow_as_a_benchmark():
    flow = weather("wet", 400)["rain"]
    scores = score(np.full(400, flow.mean()), flow, ["nse", "kge"])
    assert scores == pytest.approx({"nse": 0, "kge": 1 - np.sqrt(2)}, abs=1e-12)
    assert score(np.zeros(400), flow, ["kge"])["kge"] == pytest.approx(1 - np.sqrt(3))


def test_small_variation_about_a_large_mean_does_not_cancel():
    simulated, observed = 1e6 + np.random.default_rng(0).random((2, 400))
    for name, value in score(simulated, observed, ["nse", "kge"]).items():
        assert value == pytest.approx(textbook(name, simulated, observed, "2001"), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "best_first"),
    [("nse", [1, 0, -9]), ("kge", [1, 0, -9]), ("rmse", [0, 1, 9]), ("bias", [0, -0.1, 0.2])],
)
def test_losses_rank_better_fits_first_and_failures_last(name, best_first):
    assert (np.diff(SCORES[name].loss(np.array([*best_first, np.nan]))) > 0).all()


@pytest.mark.parametrize(
    ("flow", "name", "warm_up", "message"),
    [
        (np.full(90, np.nan), "rmse", 0, "no observed flow"),
        (np.arange(90.0), "nse", 90, "fewer warm_up_days"),
        (np.arange(45.0), "nse_monthly", 1, "no whole month"),
        (np.full(90, 0.1), "kge", 0, "kge is undefined"),
        (np.zeros(90), "bias_log", 0, "bias_log is undefined"),
    ],
)
def test_nothing_to_score_is_refused(flow, name, warm_up, message):
    with pytest.raises(ValueError, match=message):
        target(flow, [name], warm_up).check(example_model("api"), [name])


def test_constant_flow_has_an_error_but_no_efficiency():
    scores = score(np.full(90, 0.3), np.full(90, 0.1), ["nse", "kge", "rmse", "bias"])
    expected = {"nse": np.nan, "kge": np.nan, "rmse": 0.2, "bias": 2}
    assert scores == pytest.approx(expected, nan_ok=True)
