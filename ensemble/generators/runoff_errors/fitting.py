"""Fitting an error model, so that corrected flows are distributed as the river's are."""

import functools
from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.generators.correlations import between_sites, matrix_power
from gilgai.ensemble.generators.fitted import as_tuples
from gilgai.ensemble.generators.runoff_errors.gauge import LEAST_MONTHS, Gauge
from gilgai.ensemble.generators.runoff_errors.model import Curve, ErrorModel, Peaks, ScoreProcess
from gilgai.ensemble.generators.runoff_errors.months import MonthlyFlows
from gilgai.ensemble.generators.runoff_errors.regression import regress
from gilgai.kernels.memory import Floats

# Flows are matched by their means in classes of rank, which are steadier than quantiles.
_MONTH_CLASSES = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1)
_FLOOD_CLASSES, _FEW_FLOOD_CLASSES = (0, 0.4, 0.7, 0.88, 1), (0, 0.5, 1)
_LEAST_FLOODS, _FEW_FLOODS = 3, 20  # annual maxima
_MOST_MISSING_DAYS = 182  # in a year whose maximum is used, if the model's is not among them
_SMALL_FLOOD_SHARE = 0.1  # of the mean flow; added to maxima, since a year may have no flow
_MOST_CEASE_TO_FLOW = 0.2  # of the mean flow
_MOST_DRIED_FLOW = 0.05  # of the mean flow, in a gap, where that water is lost
# A month can raise its peak only so far, so wider draws would lower floods and not raise them.
_MOST_PEAK_ERROR = 0.12
_REALISATIONS = 200  # of the noise, on the recorded weather


class GaugeErrors:
    """What a gauge shows of a model's errors."""

    def __init__(self, gauge: Gauge) -> None:
        self.gauge, self._months = gauge, gauge.months
        roots, known = np.sqrt(gauge.months.means[:, 0]), ~np.isnan(gauge.compared_means)
        self._mean_root = float(roots.mean())
        ratio = gauge.compared_means[known].sum() / gauge.months.means[known, 0].sum()
        gauged = np.sqrt(gauge.compared_means / ratio) / self._mean_root
        self._dry_share = float(np.mean(gauge.observed[gauge.is_compared] == 0))
        self.regression, self.residuals = regress(
            roots / self._mean_root, gauged, gauge.months.numbers
        )

    def _scores(self, months: MonthlyFlows, mean_root: float) -> Floats:
        """With noise that is always the same. A single lane is given many realisations."""
        lanes = months.means.shape[1] if months.means.shape[1] > 1 else _REALISATIONS
        levels = np.broadcast_to(np.sqrt(months.means) / mean_root, (len(months.means), lanes))
        noise = np.random.default_rng(0).standard_normal((len(levels) + 1, 2, lanes))
        return ScoreProcess(self.regression, noise[0]).scores(levels, months.numbers, noise[1:])

    @functools.cached_property
    def _realisations(self) -> Floats:
        """Monthly flows that the recorded weather might have given, as (months, realisations)."""
        scores, gauged = self._scores(self._months, self._mean_root), self.gauge.compared_means
        known = ~np.isnan(gauged)
        curve = _root_curve(scores[known], gauged[known, None])
        flows = curve.at(scores) ** 2
        return flows * gauged[known].mean() / flows[known].mean()

    @functools.cached_property
    def _cease_to_flow(self) -> float:
        """The flow below which corrected days are as common as the gauge's days without any."""
        gauge = self.gauge
        if not self._dry_share:
            return 0.0
        monthly = self._realisations[:, :16]
        flows, means = self._by_day(monthly), np.repeat(monthly, self._months.lengths, axis=0)
        ceiling = _MOST_CEASE_TO_FLOW * flows.mean()
        could_be_dry = np.where(flows <= means, np.minimum(flows, ceiling), ceiling)
        return float(np.quantile(could_be_dry[gauge.is_compared], self._dry_share))

    def _by_day(self, monthly: Floats) -> Floats:
        factors = np.repeat(monthly / self._months.means, self._months.lengths, axis=0)
        return factors * (self.gauge.simulated + self.gauge.trickle)[:, None]

    @functools.cached_property
    def filled(self) -> Floats:
        """The gauge's daily flow, with the corrected model's in its gaps."""
        gauge, expected = self.gauge, self._by_day(self._realisations.mean(axis=1, keepdims=True))
        flow = gauge.filled(expected[:, 0])
        # An expected flow is never quite zero, so the lowest are made dry as often as the gauge is.
        least = np.quantile(expected[gauge.is_compared], self._dry_share) if self._dry_share else 0
        is_dry = np.isnan(gauge.observed) & (flow <= min(least, _MOST_DRIED_FLOW * flow.mean()))
        return np.where(is_dry, 0, flow)

    def model(
        self,
        noise_weights: dict[str, float],
        pilot: MonthlyFlows | None = None,
        for_floods: bool = False,
        first_month: int = 1,
        wetness: float = 1.0,
    ) -> ErrorModel:
        """The model's flows are to be like the `pilot`'s, or else like those of recorded weather.

        With a `wetness`, they are those times so much, and the river's are to be so too.
        """
        months = pilot or self._months
        mean_root = float(np.sqrt(months.means).mean())
        scores, gauged = self._scores(months, mean_root), self.gauge.observed_means[:, None]
        # The gauged years may be wet or dry ones, so the others count too.
        curve = _root_curve(scores, np.where(np.isnan(gauged), self._realisations, gauged))
        flows = curve.at(scores) ** 2
        scale = self.filled.mean() / months.mean(flows)
        peaks = None
        if for_floods:
            corrected = scale * flows * months.peaks / months.means
            peaks = self._peaks(
                _annual_maxima(months, corrected, first_month), first_month, wetness
            )
        return ErrorModel(
            self.gauge.site,
            self.regression,
            mean_root * float(np.sqrt(wetness)),
            Curve(curve.x, as_tuples(np.sqrt(scale * wetness) * np.array(curve.y))),
            self.gauge.trickle,
            self._cease_to_flow,
            peaks,
            noise_weights,
        )

    def _peaks(self, corrected: Floats, first_month: int, wetness: float) -> Peaks | None:
        """What takes annual maxima with corrected months, (years, lanes), to the gauge's."""
        gauge, months = self.gauge, self._months
        is_gap = np.isnan(gauge.observed)
        daily = np.c_[np.nan_to_num(gauge.observed), gauge.simulated, gauge.simulated * is_gap]
        peaks = MonthlyFlows.of(gauge.days, daily).peaks
        observed, simulated, in_gaps = _annual_maxima(months, peaks, first_month).T
        missing = _by_year(months, months.totals(is_gap)[:, None], first_month).sum(axis=1)[:, 0]
        is_gauged = (missing <= _MOST_MISSING_DAYS) & (in_gaps < simulated)
        if is_gauged.sum() < _LEAST_FLOODS:
            return None
        classes = _FLOOD_CLASSES if is_gauged.sum() >= _FEW_FLOODS else _FEW_FLOOD_CLASSES
        small = _SMALL_FLOOD_SHARE * self.filled.mean()

        def logs(maxima: Floats) -> Floats:
            return _class_means(np.log(maxima + small).reshape(-1, 1), classes)

        wanted = logs(observed[is_gauged]) + logs(simulated) - logs(simulated[is_gauged])
        found = logs(corrected)
        ratio = Curve(as_tuples(wetness * np.exp(found)), as_tuples(np.exp(wanted - found)))
        # A class's ratio rests on its own few years, and the model's peaks scatter in them.
        misses = np.log((observed + small) / (simulated + small))[is_gauged]
        in_great_years = misses[np.argsort((observed + simulated)[is_gauged])][len(misses) // 2 :]
        error = in_great_years.std(ddof=1) / np.sqrt(len(misses) / (len(classes) - 1))
        return Peaks(ratio, min(float(error), _MOST_PEAK_ERROR))


def noise_weights(sites: Sequence[GaugeErrors]) -> dict[str, dict[str, float]]:
    """By site, the mixture of independent noises that correlates them as their residuals are."""
    names = [site.gauge.site for site in sites]
    months = np.unique(np.concatenate([site.gauge.months.numbers for site in sites]))
    residuals = np.full((len(sites), len(months)), np.nan)
    for row, site in zip(residuals, sites, strict=True):
        row[np.searchsorted(months, site.gauge.months.numbers)] = site.residuals
    is_known = 1.0 * ~np.isnan(residuals)
    # Gauges that hardly overlap are drawn towards independence.
    shared = is_known @ is_known.T
    weights = np.where(np.eye(len(sites)), 1, shared / (shared + LEAST_MONTHS / 2))
    roots = matrix_power(between_sites(residuals) * weights, 0.5)
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)
    rows = (dict(zip(names, row, strict=True)) for row in roots.tolist())
    return dict(zip(names, rows, strict=True))


def _class_means(values: Floats, classes: Sequence[float]) -> Floats:
    """The mean of each class of rank within a column, averaged over the columns."""
    running = np.r_[0, np.sort(values, axis=0).mean(axis=1).cumsum()]
    edges = np.array(classes) * len(values)
    return np.diff(np.interp(edges, np.arange(len(running)), running)) / np.diff(edges)


def _root_curve(scores: Floats, flows: Floats) -> Curve:
    """The root of the flow that has the same rank as each score. Both are (months, samples)."""
    if len(scores) != len(flows):
        scores = scores.reshape(-1, 1)
    x, y = _class_means(scores, _MONTH_CLASSES), _class_means(np.sqrt(flows), _MONTH_CLASSES)
    # Beyond the record, flows fall on as the lowest classes do, and rise in proportion.
    slope = max((y[3] - y[0]) / (x[3] - x[0]), 1e-3 * y[-1] / (x[-1] - x[0]))
    return Curve(
        as_tuples(np.r_[x[0] - y[0] / slope - 1e-9, x, 1e3 * x[-1]]),
        as_tuples(np.r_[0, y, 1e3 * y[-1]]),
    )


def _by_year(months: MonthlyFlows, values: Floats, first_month: int) -> Floats:
    """From (months, lanes), the water years that have twelve, as (years, 12, lanes)."""
    values = values[(first_month - 1 - months.numbers[0]) % 12 :]
    return values[: len(values) // 12 * 12].reshape(-1, 12, values.shape[1])


def _annual_maxima(months: MonthlyFlows, peaks: Floats, first_month: int) -> Floats:
    return _by_year(months, peaks, first_month).max(axis=1)
