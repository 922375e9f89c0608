"""Scores of fit to observed flow, gathered while a model runs.

A score is named `MEASURE[_monthly][_sqrt|_log]`, as in `kge` or `nse_monthly_log`.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.layout import Variable
from gilgai.ensemble.record import Record
from gilgai.kernels.memory import Floats, lane_zeros
from gilgai.kernels.scores import CARRY, COMPARE, DISCARD, SUM, TRANSFORMS

_MEASURES = {
    "nse": "Nash-Sutcliffe efficiency",
    "kge": "Kling-Gupta efficiency",
    "rmse": "root mean square error",
    "bias": "relative bias",
}
STANDARD_SCORES = tuple(_MEASURES)


@dataclass(frozen=True)
class Score:
    measure: str
    totals: str
    transform: str

    def loss(self, value: Floats) -> Floats:
        """The score as something to minimise; a failed member loses to all others."""
        loss = {"rmse": value, "bias": abs(value)}.get(self.measure, 1 - value)
        return np.where(np.isnan(loss), np.inf, loss)

    def variable(self, dims: tuple[str, ...], note: str = "") -> Variable:
        scale = {"": "", "sqrt": "the square root of ", "log": "the logarithm of "}[self.transform]
        units = {"": "mm", "sqrt": "mm^0.5", "log": "1"}[self.transform]
        flow = f"{scale}{self.totals} flow".replace("  ", " ").strip()
        long_name = f"{_MEASURES[self.measure]} of {flow}{note}"
        return Variable(dims, units if self.measure == "rmse" else "1", long_name)


SCORES = {
    "_".join(filter(None, parts)): Score(*parts)
    for parts in itertools.product(_MEASURES, ("", "monthly"), TRANSFORMS)
}


class Comparison:
    """Observed flow, totalled and transformed, laid out step by step for the kernel."""

    def __init__(self, flow: Floats, record: Record, totals: str, transform: str) -> None:
        self.kernel, transformed = TRANSFORMS[transform]
        timeline = record.timeline
        ends = np.arange(timeline.count)
        # A score is taken at the step at which flow was observed, if that is the longer.
        span = math.lcm(timeline.step, record.step_of("flow"))
        if totals or span > timeline.step:
            times = timeline.at(np.arange(-1, timeline.count + 1))
            origin = record.shared_edge("flow")
            period = (times.astype(int) - origin) // span
            if totals:
                period = (period * span + origin).astype("datetime64[s]").astype("datetime64[M]")
            ends = np.union1d(np.flatnonzero(period[1:-1] != period[2:]), ends[-1:])
            flow = np.add.reduceat(flow, np.r_[0, ends[:-1] + 1])
            flow[0] = np.nan if period[0] == period[1] else flow[0]  # part periods
            flow[-1] = np.nan if period[-1] == period[-2] else flow[-1]
        seen = ~np.isnan(flow)
        self.count = int(seen.sum())
        self.action = np.full(timeline.count, CARRY)
        self.action[ends] = np.where(seen, COMPARE, DISCARD)

        # Logarithms are of 1 + flow / (1% of the mean), which is finite at zero and has no unit.
        self.scale = 100 * self.count / float(flow[seen].sum() or 1)
        values = transformed(flow[seen], self.scale)
        self.mean = float(values.mean()) if self.count else 0.0
        self.anomaly = np.zeros(timeline.count)
        self.anomaly[ends[seen]] = values - self.mean
        self.variance = float(np.mean(self.anomaly[ends[seen]] ** 2)) if self.count else 0.0
        if self.count and values.min() == values.max():
            self.variance = 0.0

    def score(self, measure: str, sums: Floats) -> Floats:
        """One measure from the kernel's sums; NaN where the observations leave it undefined."""
        means = sums / (self.count or np.nan)
        variance = self.variance or np.nan
        bias = means[SUM.anomaly] / (self.mean or np.nan)
        if measure == "bias":
            return bias
        if measure == "rmse":
            return np.sqrt(means[SUM.squared_error])
        if measure == "nse":
            return 1 - means[SUM.squared_error] / variance
        own_variance = means[SUM.squared_anomaly] - means[SUM.anomaly] ** 2
        # A flat simulation counts as uncorrelated (Knoben et al. 2019).
        flat = own_variance <= 1e-11 * means[SUM.squared_anomaly]
        spread = np.sqrt(np.where(flat, 0.0, own_variance) / variance)
        correlation = np.where(flat, 0.0, means[SUM.product] / (spread * variance))
        return 1 - np.sqrt((correlation - 1) ** 2 + (spread - 1) ** 2 + bias**2)


class Target:
    """The observations that a run is scored against."""

    def __init__(self, record: Record, scores: Iterable[str], unscored: Any = slice(0)) -> None:
        flow = record.flow_depth().copy()
        flow[unscored] = np.nan
        self.record, self.scores = record, {name: SCORES[name] for name in scores}
        self.count = Comparison(flow, record, "", "").count
        kinds = dict.fromkeys((score.totals, score.transform) for score in self.scores.values())
        self.comparisons = {kind: Comparison(flow, record, *kind) for kind in kinds}

    def check(self, needed: Iterable[str] = ()) -> None:
        """Refuse if there is nothing to score, or if a needed score would be undefined."""
        where = f"catchment '{self.record.name}' from {self.record.timeline}, after the warm-up"
        remedy = "choose another period, or fewer warm_up_days"
        for (totals, _), comparison in self.comparisons.items():
            if comparison.count == 0:
                what = "whole month of observed flow" if totals else "observed flow"
                raise SettingsError(f"there is no {what} to score in {where}; {remedy}")
        for name in needed:
            score = self.scores[name]
            comparison = self.comparisons[score.totals, score.transform]
            if not {"rmse": 1, "bias": comparison.mean}.get(score.measure, comparison.variance):
                problem = f"{name} is undefined, as flow never varies in {where}"
                raise SettingsError(f"{problem}; use rmse, or {remedy}")


class Scorer:
    """The running sums of one block of members."""

    def __init__(self, target: Target, width: int) -> None:
        self._target = target
        self._sums = {kind: lane_zeros(len(SUM), width) for kind in target.comparisons}

    def add(self, first: int, runoff: Floats) -> None:
        steps = slice(first, first + len(runoff))
        for kind, with_ in self._target.comparisons.items():
            action, anomaly = with_.action[steps], with_.anomaly[steps]
            with_.kernel(runoff, action, anomaly, with_.mean, with_.scale, self._sums[kind])

    def carried(self) -> dict[str, Floats]:
        return {f"sums_{number}": sums for number, sums in enumerate(self._sums.values())}

    def result(self) -> dict[str, Floats]:
        results = {}
        with np.errstate(all="ignore"):
            for name, score in self._target.scores.items():
                kind = score.totals, score.transform
                results[name] = self._target.comparisons[kind].score(
                    score.measure, self._sums[kind]
                )
        return results
