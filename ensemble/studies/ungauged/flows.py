"""A site's runoff under several sets of parameters, and the flow that they give together."""

import functools

import numpy as np

from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.generators.runoff_errors.unevenness import exponent_between
from gilgai.ensemble.inference.volume_errors import GaugedVolume
from gilgai.ensemble.running.keeping import choose_series
from gilgai.ensemble.running.scoring.measures import SCORES
from gilgai.ensemble.running.scoring.target import Target
from gilgai.ensemble.studies.recorded import ScoredKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR, regrid
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

LONG_GAUGE_YEARS = 5  # of readings; such a gauge knows its volume and its errors better than others


def target_if_any(keys: ScoredKeys, site: Site) -> Target | None:
    """None for a catchment that has nothing to score."""
    if any(SCORES[name].observed not in site.record.series for name in keys.score_names):
        return None
    target = keys.target(site)
    return target if all(c.count for c in target.comparisons.values()) else None


class SetFlows:
    """Flows are in mm per step. Means and readings are of the steps after the warm-up."""

    def __init__(self, keys: ScoredKeys, site: Site, values: Values) -> None:
        self.values, self.record, self.target = (
            values,
            keys.within_period(site),
            target_if_any(keys, site),
        )
        self.year_steps = DAYS_PER_YEAR * DAY / self.record.timeline.step
        self._counted = slice(keys.warm_up_steps(self.record), None)
        kept, run = MemoryResults(), keys.recorded_run(site, self.target)
        self.summary = run.keep(values, choose_series(["runoff"], site.model.outputs), kept)
        self.is_done = self.summary["status"] == STATUS.done
        self.runoff = np.where(self.is_done, kept.read("runoff").T, 0)  # (steps, sets)
        self.means = self.runoff[self._counted].mean(axis=0)

    @functools.cached_property
    def observed(self) -> Floats:
        """NaN on every step that is not scored."""
        flow = np.full(self.record.timeline.count, np.nan)
        if "flow" in self.record.series:
            flow[self._counted] = self.record.flow_depth()[self._counted]
        return flow

    @property
    def gauged_years(self) -> float:
        return float(np.isfinite(self.observed).sum() / self.year_steps)

    @functools.cached_property
    def mean_rain(self) -> float:
        return float(self.record.get("rain")[self._counted].mean())

    def usable(self, weights: Floats) -> Floats:
        """The weights of the sets that give some runoff, summing to 1. All zero if none does."""
        kept = np.where(self.means > 0, weights, 0)
        return kept / (kept.sum() or 1)

    def volume(self, weights: Floats) -> float:
        """The sets' geometric mean flow. One set from a far wetter river would sway a plain one."""
        weights = self.usable(weights)
        used = weights > 0
        return float(np.exp(weights[used] @ np.log(self.means[used]))) if used.any() else 0.0

    def runoff_ratio(self, volume: float) -> float:
        return volume / self.mean_rain if self.mean_rain else 1.0

    def combined(self, weights: Floats, volume: float | None = None) -> Floats:
        """The weighted mean of the sets' flows, once each is scaled to the same volume."""
        if volume is None:
            volume = self.volume(weights)
        factors = self.usable(weights) * volume / np.where(self.means > 0, self.means, 1)
        return (self.runoff * factors).sum(axis=1)

    def volume_by_gauge(self, weights: Floats) -> float:
        """The mean flow at which the combined flow has the gauge's volume on the gauged steps."""
        is_gauged = np.isfinite(self.observed)
        predicted = self.combined(weights)[is_gauged].sum()
        ratio = self.observed[is_gauged].sum() / predicted if predicted else 1.0
        return float(self.volume(weights) * ratio)

    def gauged_volume(self, weights: Floats, volume: float) -> GaugedVolume | None:
        """What the site's own gauge, if it has one, says of that volume."""
        predicted, annual_flow = self.combined(weights, volume), volume * self.year_steps
        if not predicted[np.isfinite(self.observed)].any():
            return None
        return GaugedVolume.of(self.observed, predicted, annual_flow, self.year_steps)

    def peakiness(self, flows: Floats) -> Floats:
        """The logarithm of the mean annual maximum over the mean, of each column."""
        years = np.array_split(flows, max(int(len(flows) / self.year_steps), 1))
        with np.errstate(all="ignore"):  # of a flow that is always zero
            return np.log(
                np.mean([year.max(axis=0) for year in years], axis=0) / flows.mean(axis=0)
            )

    def flood_error(self, weights: Floats) -> float:
        """The gauge's `peakiness` less that of the sets."""
        is_gauged, weights = np.isfinite(self.observed), self.usable(weights)
        if self.gauged_years < 1 or not (used := weights > 0).any():
            return np.nan
        gauged, *of_sets = self.peakiness(np.c_[self.observed, self.runoff[:, used]][is_gauged])
        return float(gauged - weights[used] @ of_sets)

    def by_month(self, flows: Floats) -> Floats:
        """Means over stretches as long as months, as multiples of the mean. Time comes first."""
        count = np.clip(int(12 * len(flows) / self.year_steps), 1, len(flows))
        months = np.array([month.mean(axis=0) for month in np.array_split(flows, count)])
        return months / np.where(months.any(axis=0), months.mean(axis=0), 1)

    def exponent_error(self, weights: Floats) -> float:
        """The logarithm of the exponent of `unevenness` that the gauge shows."""
        pair = np.c_[self.combined(weights), self.observed][np.isfinite(self.observed)]
        if self.gauged_years < 1 or not pair.any(axis=0).all():
            return np.nan
        return float(np.log(exponent_between(*self.by_month(pair).T)))

    def scores(self, weights: Floats, volume: float | None = None) -> dict[str, float]:
        """Of the combined flow. Those of a store, such as soil water, are the mean of the sets'."""
        used = (weights > 0) & self.is_done
        if not (self.target and used.any()):
            return {}
        of_flow = self.target.score_runoff(self.combined(weights, volume)[:, None])
        of_sets = {
            n: np.average(self.summary[n][used], weights=weights[used]) for n in self.target.scores
        }
        return of_sets | {name: score[0] for name, score in of_flow.items()}

    @functools.cached_property
    def days(self) -> Timeline:
        return self.record.resampled(DAY).timeline

    def by_day(self, flow: Floats) -> Floats:
        steps = self.record.timeline
        return regrid(flow, steps.step, self.days.seconds - steps.seconds, DAY, self.days.count)
