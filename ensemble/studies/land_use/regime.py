"""Each run's years and flow duration curve, and how they differ from the baseline's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.running.simulation import Simulation, Tile
from gilgai.ensemble.studies.recorded import BY_MEMBER
from gilgai.ensemble.studies.scenarios.on_record import BY_SCENARIO
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR
from gilgai.ensemble.timeseries.years import years_in
from gilgai.kernels.memory import Floats

EXCEEDANCES = np.array([0.1, 0.2, 0.5, 1, 2, 5, *range(10, 100, 10), 95, 99]) / 100
_ERROR = "baseline runoff less observed flow"
_ERRORS = {
    "annual_error": Variable((*BY_MEMBER, "year"), "mm", f"annual {_ERROR}"),
    "mean_error": Variable(BY_MEMBER, "mm/year", f"mean {_ERROR}"),
    "typical_error": Variable(BY_MEMBER, "mm/year", f"root mean square of annual {_ERROR}"),
}


def layout(is_gauged: bool) -> Layout:
    annual, curve = (*BY_SCENARIO, "year"), (*BY_SCENARIO, "exceedance")
    return {
        "exceedance": coordinate("exceedance", EXCEEDANCES, "share of time with more runoff"),
        "annual_runoff": Variable(annual, "mm", "runoff of each whole year after the warm-up"),
        "annual_change": Variable(annual, "mm", "annual runoff less the baseline's"),
        "change_spread": Variable(BY_SCENARIO, "mm/year", "standard deviation of annual change"),
        "flow_duration": Variable(curve, "mm/day", "runoff that is exceeded so often"),
        "duration_change": Variable(curve, "mm/day", "flow duration less the baseline's"),
        **(_ERRORS if is_gauged else {}),
    }


class Regime:
    """The reducer of one block. A duration curve ranks every step, so it carries them all."""

    def __init__(self, counted: Record, simulation: Simulation) -> None:
        """`counted` is the record after the warm-up."""
        self._counted = counted
        self._runoff = np.zeros((simulation.members, simulation.timeline.count))

    def add(self, first: int, tile: Tile) -> None:
        runoff = tile["runoff"][:, : len(self._runoff)]
        self._runoff[:, first : first + len(runoff)] = runoff.T

    def carried(self) -> dict[str, Floats]:
        return {"regime": self._runoff}

    def result(self) -> dict[str, Floats]:
        timeline = self._counted.timeline
        runoff, steps_a_day = self._runoff[:, -timeline.count :], DAY / timeline.step
        with np.errstate(all="ignore"):  # a failed member's may be anything
            curves = np.quantile(runoff, 1 - EXCEEDANCES, axis=-1).T * steps_a_day
            found = {"annual_runoff": self._by_year(runoff), "flow_duration": curves}
            if "flow" in self._counted.series:
                error = runoff - self._counted.flow_depth()
                found["annual_error"] = annual = self._by_year(error)
                found["mean_error"] = _known_mean(error) * steps_a_day * DAYS_PER_YEAR
                found["typical_error"] = np.sqrt(_known_mean(annual**2))
        return found

    def _by_year(self, series: Floats) -> Floats:
        """NaN for a part of a year."""
        years = years_in(self._counted.timeline)
        totals = [series[:, year.steps.start : year.steps.stop].sum(axis=-1) for year in years]
        return np.where([year.is_whole for year in years], np.stack(totals, axis=-1), np.nan)


def _known_mean(values: Floats, lost_degrees: int = 0) -> Floats:
    """Along the last axis, without the gaps."""
    count = np.isfinite(values).sum(axis=-1) - lost_degrees
    return np.nansum(values, axis=-1) / np.where(count > 0, count, np.nan)


def write(by_lane: Mapping[str, Any], scenarios: int, counted: Record, results: Results) -> None:
    """Store all that a run found, with the changes from the baseline."""
    found, members = dict(by_lane), len(by_lane["status"]) // scenarios
    found |= {name: found[name][:members] for name in _ERRORS if name in found}
    annual, curves = (
        found[name].reshape(scenarios, members, -1) for name in ("annual_runoff", "flow_duration")
    )
    found["annual_change"] = change = annual - annual[0]
    found["change_spread"] = np.sqrt(_known_mean((change - _known_mean(change)[..., None]) ** 2, 1))
    found["duration_change"] = curves - curves[0]
    first_year = counted.timeline.at(0).astype("datetime64[Y]").astype(int) + 1970
    for name, values in found.items():
        if name.startswith("annual_"):
            results.append(name, first_year, values)
        else:
            results.write(name, values)
