"""Observations, totalled and transformed, and the measures of a simulation against them."""

import math

import numpy as np

from gilgai.ensemble.timeseries.record import Record
from gilgai.kernels.memory import Floats
from gilgai.kernels.scores import CARRY, COMPARE, DISCARD, SUM, TRANSFORMS, accumulator


class Comparison:
    """Laid out step by step for the kernel."""

    def __init__(
        self,
        series: Floats,
        record: Record,
        observed: str = "flow",
        totals: str = "",
        transform: str = "",
        is_extended: bool = False,
    ) -> None:
        self._kernel = accumulator(transform, is_extended)
        self._transformed = TRANSFORMS[transform][1]
        timeline = record.timeline
        ends = np.arange(timeline.count)
        # A score is taken at the step at which flow was observed, if that is the longer.
        span = math.lcm(timeline.step, record.step_of("flow"))
        if observed == "flow" and (totals or span > timeline.step):
            times = timeline.at(np.arange(-1, timeline.count + 1))
            origin = record.shared_edge("flow")
            period = (times.astype(int) - origin) // span
            if totals:
                period = (period * span + origin).astype("datetime64[s]").astype("datetime64[M]")
            ends = np.union1d(np.flatnonzero(period[1:-1] != period[2:]), ends[-1:])
            series = np.add.reduceat(series, np.r_[0, ends[:-1] + 1])
            series[0] = np.nan if period[0] == period[1] else series[0]  # part periods
            series[-1] = np.nan if period[-1] == period[-2] else series[-1]
        self._starts, self._seen = np.r_[0, ends[:-1] + 1], ~np.isnan(series)
        self.count = int(self._seen.sum())
        self.action = np.full(timeline.count, CARRY)
        self.action[ends] = np.where(self._seen, COMPARE, DISCARD)

        # Logarithms are of 1 + flow / (1% of the mean), which is finite at zero and has no unit.
        self.scale = 100 * self.count / float(series[self._seen].sum() or 1)
        self.values = self._transformed(series[self._seen], self.scale)
        self.mean = float(self.values.mean()) if self.count else 0.0
        self.anomaly = np.zeros(timeline.count)
        self.anomaly[ends[self._seen]] = self.values - self.mean
        varies = self.count and self.values.min() < self.values.max()
        self.variance = float(np.mean((self.values - self.mean) ** 2)) if varies else 0.0

    def add(self, first: int, simulated: Floats, sums: Floats) -> None:
        steps = slice(first, first + len(simulated))
        action, anomaly = self.action[steps], self.anomaly[steps]
        self._kernel(simulated, action, anomaly, self.mean, self.scale, sums)

    def score(self, measure: str, sums: Floats) -> Floats:
        """One measure from the kernel's sums; NaN where the observations leave it undefined."""
        if not self.count:
            return np.full(sums.shape[1], np.nan)
        means, mean, variance = sums / self.count, self.mean or np.nan, self.variance or np.nan
        bias, error = means[SUM.anomaly] / mean, np.sqrt(means[SUM.squared_error])
        simulated_variance = means[SUM.squared_anomaly] - means[SUM.anomaly] ** 2
        # A flat simulation counts as uncorrelated (Knoben et al. 2019).
        flat = simulated_variance <= 1e-11 * means[SUM.squared_anomaly]
        spread = np.sqrt(np.where(flat, 0.0, simulated_variance) / variance)
        correlation = np.where(flat, 0 * variance, means[SUM.product] / (spread * variance))
        match measure:
            case "nse":
                return 1 - means[SUM.squared_error] / variance
            case "kge":
                return _efficiency(correlation, spread, bias)
            case "kge_prime":
                return _efficiency(correlation, np.where(flat, 0.0, spread / (1 + bias)), bias)
            case "peak_error":
                return 100 * ((sums[SUM.peak] + self.mean) / (self.values.max() or np.nan) - 1)
        return {
            "rmse": error,
            "bias": bias,
            "correlation": correlation,
            "variation": error / mean,
            "volume_error": 100 * bias,
            "absolute_error": sums[SUM.absolute_error],
            "squared_error": sums[SUM.squared_error],
            "fourth_power_error": sums[SUM.fourth_power_error],
            "log_volume_error": sums[SUM.anomaly],
            "log_absolute_error": sums[SUM.absolute_error],
        }[measure].copy()

    def ranked_efficiency(self, simulated: Floats) -> Floats:
        """The non-parametric efficiency of Pool et al. (2018), of (members, steps)."""
        from scipy.stats import rankdata  # slow to load

        if not self.variance:
            return np.full(len(simulated), np.nan)
        totals = np.add.reduceat(simulated, self._starts, axis=1).compress(self._seen, axis=1)
        values = self._transformed(totals, self.scale)
        ranks, theirs = (rankdata(v, axis=-1) - (self.count + 1) / 2 for v in (values, self.values))
        size = np.sqrt((ranks**2).sum(axis=1) * (theirs**2).sum())
        correlation = np.where(size == 0, 0.0, (ranks * theirs).sum(axis=1) / size)
        total, observed = values.sum(axis=1, keepdims=True), self.values.sum()
        shares = np.where(total == 0, 1 / self.count, np.sort(values, axis=1) / total)
        overlap = 1 - abs(shares - np.sort(self.values) / observed).sum(axis=1) / 2
        return _efficiency(correlation, overlap, total[:, 0] / observed - 1)


def _efficiency(correlation: Floats, spread: Floats, bias: Floats) -> Floats:
    return 1 - np.sqrt((correlation - 1) ** 2 + (spread - 1) ** 2 + bias**2)
