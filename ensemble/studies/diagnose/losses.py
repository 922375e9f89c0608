"""Storm loss rates by the rain that came before, and their trend with catchment area."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.answer import StoredResults, as_text
from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.studies.diagnose.trial import Check, Trial, daily_layout
from gilgai.ensemble.studies.recorded import BY_SITE
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR
from gilgai.kernels.memory import Floats

# How loss grows with time in each class. Jones has none for the middle one, which takes the mean.
POWERS = {"dry": 0.6, "middling": 0.675, "wet": 0.75}
DRY_BELOW, WET_ABOVE = 25.4, 44.45  # mm of antecedent rain
_WEIGHTS = np.r_[np.full(21, 0.16), np.full(6, 0.69), 1]  # of the 28 days before, oldest first
_LEAST_STORM = 25.0  # mm; a smaller storm's loss rate mostly reflects its own intensity
_LEAST_CATCHMENTS = 3


def antecedent_rain(daily: Floats, day: int) -> float:
    return float(_WEIGHTS @ daily[day - len(_WEIGHTS) : day])


def wetness_class(antecedent: Any) -> Any:
    return 1 * (antecedent >= DRY_BELOW) + (antecedent > WET_ABOVE)


def constant_loss(rain: Floats, runoff: float) -> tuple[float, int]:
    """The loss in each step that leaves this runoff, and how many steps have more rain."""
    heaviest = np.sort(rain)[::-1]
    losses = (heaviest.cumsum() - runoff) / np.arange(1, len(rain) + 1)
    return float(losses.max()), int(np.argmax(losses)) + 1


def loss_in_a_day(rate: Any, days: Any, power: Any) -> Any:
    """The depth lost in 24 hours, from the mean rate over another time."""
    return rate * days ** (1 - power)


def area_correlation(areas: Floats, values: Floats) -> tuple[float, int]:
    """With the logarithm of area, and the number of catchments that have both."""
    known = np.isfinite(areas) & np.isfinite(values)
    pairs = np.array([np.log(areas[known]), values[known]])
    if known.sum() < _LEAST_CATCHMENTS or not np.ptp(pairs, axis=1).all():
        return np.nan, int(known.sum())
    return float(np.corrcoef(pairs)[0, 1]), int(known.sum())


def area_effect(results: StoredResults) -> Iterator[str]:
    if "area" not in results:
        return
    measures = {"median_loss_rate": "the median loss rate", "mean_observed_flow": "yearly flow"}
    for name, what in measures.items():
        correlation, count = area_correlation(results["area"].values, results[name].values)
        if np.isfinite(correlation):
            yield (
                f"Over {count:,} catchments, the correlation of {what} with the logarithm of "
                f"area is {correlation:+.2f}."
            )


def _median(values: Floats) -> float:
    return float(np.median(values)) if len(values) else np.nan


class LossRates(Check):
    """These come from the record alone."""

    counts_events = True
    witness = "class_storms"
    needs = (Trial.without_gauged_storms,)

    def layout(self, trials: Sequence[Trial]) -> Layout:
        dims, when = (*BY_SITE, "wetness"), "of the storm that starts on the day"
        return {
            **daily_layout(
                trials,
                antecedent_rain=("mm", f"weighted rain in the 28 days ahead {when}"),
                loss_rate=("mm/day", f"constant loss rate {when}"),
                day_loss=("mm", f"loss in 24 hours {when}"),
            ),
            "wetness": coordinate("wetness", list(POWERS), "class of antecedent rain"),
            "class_storms": Variable(dims, "1", "storms in the class"),
            "class_loss_rate": Variable(dims, "mm/day", "median loss rate in the class"),
            "class_day_loss": Variable(dims, "mm", "median loss in 24 hours in the class"),
            "median_loss_rate": Variable(BY_SITE, "mm/day", "median loss rate of all storms"),
            "mean_observed_flow": Variable(BY_SITE, "mm/year", "mean observed flow"),
            "area": Variable(BY_SITE, "km2", "area of the catchment"),
        }

    @staticmethod
    def _storms(trial: Trial) -> Iterator[tuple[int, float, float, float]]:
        """First day, antecedent rain, loss rate, and days of excess rain."""
        step = trial.record.step_of("rain")
        step = step if DAY % step == 0 else DAY
        daily, flow = trial.days.get("rain"), trial.days.flow_depth()
        rain = trial.days.resampled(step).get("rain").reshape(len(daily), -1)
        for storm in trial.storms:
            if storm.start < len(_WEIGHTS) or daily[storm].sum() < _LEAST_STORM:
                continue
            direct = np.maximum(flow[storm] - flow[storm.start - 1], 0).sum()
            if trial.event_threshold <= direct < daily[storm].sum():
                loss, steps = constant_loss(rain[storm].ravel(), direct)
                before = antecedent_rain(daily, storm.start)
                yield storm.start, before, loss * DAY / step, steps * step / DAY

    def run(self, trial: Trial, results: Results) -> None:
        starts, antecedent, rate, days = np.reshape(list(self._storms(trial)), (-1, 4)).T
        classes = wetness_class(antecedent)
        day_loss = loss_in_a_day(rate, days, np.array(list(POWERS.values()))[classes])
        by_class = [classes == number for number in range(len(POWERS))]
        trial.write_on(results, "antecedent_rain", starts, antecedent)
        for name, values in {"loss_rate": rate, "day_loss": day_loss}.items():
            trial.write_on(results, name, starts, values)
            results.write(f"class_{name}", [_median(values[storms]) for storms in by_class])
        results.write("class_storms", [storms.sum() for storms in by_class])
        results.write("median_loss_rate", _median(rate))
        results.write("mean_observed_flow", np.nanmean(trial.observed) * DAYS_PER_YEAR)
        results.write("area", trial.record.area_km2 or np.nan)

    def findings(self, site: StoredResults) -> Iterator[tuple[str, str]]:
        each = site["class_storms"].values, site["class_day_loss"].values
        for name, count, loss in zip(POWERS, *each, strict=True):
            measure = f"median loss in 24 hours on {name} ground, mm (storms: {count:.0f})"
            yield measure, as_text(loss)
