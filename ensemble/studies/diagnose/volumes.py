"""Observed and simulated volumes: mass curves, and month by month."""

from collections.abc import Iterator, Sequence

import numpy as np

from gilgai.ensemble.core.answer import StoredResults, as_text, share_text
from gilgai.ensemble.core.layout import Layout, Results, Variable
from gilgai.ensemble.running.keeping import choose_series, series_layout
from gilgai.ensemble.studies.diagnose.trial import Check, Trial, daily_layout, ratio
from gilgai.ensemble.studies.recorded import BY_SITE
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.kernels.memory import Floats


class MassCurves(Check):
    witness = "cumulative_runoff"
    needs = (Trial.without_flow,)

    def layout(self, trials: Sequence[Trial]) -> Layout:
        return {
            **daily_layout(
                trials,
                cumulative_runoff=("mm", "runoff so far, on gauged days"),
                cumulative_observed_flow=("mm", "observed flow so far"),
            ),
            "volume_error": Variable(
                BY_SITE, "1", "error of total runoff, as a share of the observed"
            ),
            "mass_curve_gap": Variable(BY_SITE, "mm", "runoff less flow so far, at its widest"),
        }

    def run(self, trial: Trial, results: Results) -> None:
        gauged = np.flatnonzero(np.isfinite(trial.observed))
        simulated, observed = trial.runoff[gauged].cumsum(), trial.observed[gauged].cumsum()
        trial.write_on(results, "cumulative_runoff", gauged, simulated)
        trial.write_on(results, "cumulative_observed_flow", gauged, observed)
        gap = simulated - observed
        results.write("volume_error", ratio(gap[-1], observed[-1]))
        results.write("mass_curve_gap", gap[np.argmax(abs(gap))])

    def findings(self, site: StoredResults) -> Iterator[tuple[str, str]]:
        yield "error in total runoff", share_text(site["volume_error"], "+")
        yield "widest gap between the curves, mm", as_text(site["mass_curve_gap"])


def whole_months(days: Timeline, daily: Floats) -> Floats:
    """Totals of the calendar months; NaN for one with a gap, or that the record cuts short."""
    months = days.times.astype("datetime64[M]")
    index = (months - months[0]).astype(int)
    edges = months[0] + np.arange(index[-1] + 2).astype("timedelta64[M]")
    lengths = np.diff(edges.astype("datetime64[D]")).astype(int)
    return np.where(np.bincount(index) == lengths, np.bincount(index, daily), np.nan)


class Monthly(Check):
    witness = "monthly_squares"

    def lacks(self, trial: Trial) -> str | None:
        if lack := trial.without_flow():
            return lack
        gauged = np.isfinite(whole_months(trial.days.timeline, trial.observed)).any()
        return None if gauged else "a whole month of observed flow after the warm-up"

    def layout(self, trials: Sequence[Trial]) -> Layout:
        runoff = choose_series(["monthly_runoff"], trials[0].model.outputs)
        months = series_layout(runoff, BY_SITE, [trial.days.timeline for trial in trials])
        del months["month_coverage"]  # a partial month has no total here
        return {
            **months,
            "monthly_observed_flow": Variable((*BY_SITE, "month"), "mm", "monthly observed flow"),
            "monthly_squares": Variable(BY_SITE, "mm2", "sum of squared errors of monthly runoff"),
        }

    def run(self, trial: Trial, results: Results) -> None:
        days = trial.days.timeline
        simulated, observed = whole_months(days, trial.runoff), whole_months(days, trial.observed)
        first = days.at(0).astype("datetime64[M]")
        results.append("monthly_runoff", first, simulated)
        results.append("monthly_observed_flow", first, observed)
        results.write("monthly_squares", np.nansum((simulated - observed) ** 2))

    def findings(self, site: StoredResults) -> Iterator[tuple[str, str]]:
        errors = (site["monthly_runoff"] - site["monthly_observed_flow"]).dropna("month")
        worst = errors[int(np.argmax(abs(errors.values)))]
        month = worst["month"].values.astype("datetime64[M]")
        yield f"sum of squared errors in {errors.size:,} months, mm²", as_text(site[self.witness])
        yield f"error in the worst month ({month}), mm", as_text(worst)
