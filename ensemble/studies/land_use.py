"""`land_use`: a baseline and changes to its parameters, run together on the same weather."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gilgai.ensemble.core.answer import (
    Answer,
    StoredResults,
    StoredVariable,
    as_text,
    by_member,
    each_site,
    failures,
)
from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.core.layout import (
    Layout,
    MemoryResults,
    Results,
    Variable,
    coordinate,
    run_variables,
)
from gilgai.ensemble.core.parameters import Parameter
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.core.settings import Names, check_path_part
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.sampling import grid_members
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.keeping import Series, choose_series, series_layout
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.studies.base import (
    SITES_AND_MEMBERS,
    Stage,
    Study,
    Task,
    TaskSize,
)
from gilgai.ensemble.studies.recorded import BY_MEMBER, RecordedKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries.record import Record, Timeline
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR
from gilgai.ensemble.timeseries.years import years_in
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

BASELINE = "baseline"
EXCEEDANCES = np.array([0.1, 0.2, 0.5, 1, 2, 5, *range(10, 100, 10), 95, 99]) / 100
_EACH = ("catchment", "scenario", "member")
_MOST_HELD = 2**22  # values of runoff in one task
_CHECKED_MEMBERS = 4096


class LandUseKeys(RecordedKeys):
    scenarios: Annotated[dict[str, dict[str, Any]], Field(min_length=1, max_length=200)]
    keep: Names = ()

    @property
    def changes(self) -> dict[str, dict[str, Any]]:
        changes = {name: dict(_by_path(table)) for name, table in self.scenarios.items()}
        return {BASELINE: {}} | changes

    @property
    def named_paths(self) -> list[str]:
        return list(dict.fromkeys(path for changes in self.changes.values() for path in changes))


class LandUse(Study):
    keys_type = LandUseKeys
    keys: LandUseKeys

    @property
    def main_variable(self) -> str:
        return "mean_change"

    def _scenario_values(self, model: ModelChain, baseline: Values) -> Mapping[str, Values]:
        """A default that follows other parameters goes on doing so where it is not changed."""
        each = {}
        for name, changes in self.keys.changes.items():
            values = dict(baseline)
            for path, change in changes.items():
                with under(f"scenarios.{name}.{path}"):
                    if path not in model.parameters:
                        known = model.parameters
                        raise SettingsError(unknown(f"{model.name} parameter", path, known))
                    if (old := {**model.core.derived(baseline), **baseline}.get(path)) is None:
                        raise SettingsError(
                            "the baseline has no value for this; give the model one"
                        )
                    ones = np.ones_like(next(iter(baseline.values())))
                    values[path] = _changed(model.parameters[path], old * ones, change)
            each[name] = values
        for name, values in each.items():
            derived, ones = model.core.derived(values), np.ones_like(next(iter(values.values())))
            unchanged = [path for path in self.keys.named_paths if path not in values]
            each[name] = {path: derived[path] * ones for path in unchanged} | values
        return each

    def _series(self, site: Site) -> list[Series]:
        """Annual runoff is stored anyway."""
        kept = choose_series(self.keys.keep, site.model.outputs)
        for series in kept:
            if series.about.axis:
                problem = f"{series.name} is a profile; keep it in a simulate study"
                raise SettingsError(problem, "keep")
        return [series for series in kept if series.name != "annual_runoff"]

    def _counted(self, site: Site) -> Record:
        """The record after the warm-up."""
        record = self.keys.within_period(site)
        return record.cut(range(self.keys.warm_up_steps(record), record.timeline.count))

    def check(self, site: Site) -> list[str]:
        for name, changes in self.keys.scenarios.items():
            with under("scenarios"):
                check_path_part(name)
                if name == BASELINE:
                    raise SettingsError("the baseline is the model as given; rename this", name)
                if not changes:
                    raise SettingsError("name a parameter to change, and its new value", name)
        self.keys.check_run(site)
        model, design, counted = site.model, site.design(), self._counted(site)
        self._series(site)
        if "flow" in counted.series:
            counted.flow_depth()
        warnings = design.check()
        sample = grid_members(design, range(min(design.listed_count(), _CHECKED_MEMBERS)))
        for name, values in self._scenario_values(model, sample).items():
            for path in self.keys.changes[name]:
                about = model.parameters[path]
                if (np.isfinite(values[path]) & ~about.allows(values[path])).all():
                    problem = f"this gives {values[path][0]:g}; make the result {about.limits}"
                    raise SettingsError(problem, f"scenarios.{name}.{path}")
            for rule in model.rules(values):
                if np.all(rule.broken):
                    problem = f"{rule.path} is then out of range; {rule.remedy}"
                    raise SettingsError(problem, f"scenarios.{name}")
        if sum(year.is_whole for year in years_in(counted.timeline)) < 2:
            warnings.append(
                "under two whole years follow the warm-up, so there is no yearly spread"
            )
        return warnings

    def member_count(self, sites: Sequence[Site]) -> int:
        return sites[0].design().listed_count()

    def seconds_per_member(self, site: Site) -> float:
        timeline = self.keys.within_period(site).timeline
        sorting = 3e-8 * timeline.count
        return (len(self.keys.scenarios) + 1) * (self.keys.run_seconds(site, timeline) + sorting)

    def task_size(self, site: Site, wanted: int) -> TaskSize:
        steps, scenarios = (
            self.keys.within_period(site).timeline.count,
            len(self.keys.scenarios) + 1,
        )
        lanes = min(_MOST_HELD // steps, site.model.lanes)
        members = max(min(wanted, lanes // scenarios), 1)
        return TaskSize(members, buffer_bytes=4 * 8 * members * scenarios * steps)

    @property
    def stages(self) -> Sequence[Stage]:
        return [Stage("run", self.run, SITES_AND_MEMBERS, writes=self.variables)]

    def variables(self, sites: Sequence[Site]) -> Layout:
        model, timelines = (
            sites[0].model,
            [self.keys.within_period(site).timeline for site in sites],
        )
        kept = [*self._series(sites[0]), *choose_series(["annual_runoff"], model.outputs)]
        annual, curve = (*_EACH, "year"), (*_EACH, "exceedance")
        changed = {path: model.parameters[path] for path in self.keys.named_paths}
        layout = {
            "scenario": coordinate("scenario", list(self.keys.changes), "scenario"),
            "exceedance": coordinate("exceedance", EXCEEDANCES, "share of time with more runoff"),
            **sites[0].design().layout(BY_MEMBER),
            **{
                f"scenario_{path}": Variable(_EACH, p.unit, p.long_name, attrs=p.flags)
                for path, p in changed.items()
            },
            **series_layout(kept, _EACH, timelines),
            "annual_runoff": Variable(annual, "mm", "runoff of each whole year after the warm-up"),
            "annual_change": Variable(annual, "mm", "annual runoff less the baseline's"),
            "mean_runoff": Variable(_EACH, "mm/year", "mean runoff"),
            "mean_change": Variable(_EACH, "mm/year", "mean runoff less the baseline's"),
            "relative_change": Variable(_EACH, "1", "mean change as a share of the baseline"),
            "change_spread": Variable(_EACH, "mm/year", "standard deviation of annual change"),
            "flow_duration": Variable(curve, "mm/day", "runoff that is exceeded so often"),
            "duration_change": Variable(curve, "mm/day", "flow duration less the baseline's"),
            **run_variables(_EACH),
        }
        if not any("flow" in site.record.series for site in sites):
            return layout
        error = "baseline runoff less observed flow"
        return layout | {
            "annual_error": Variable((*BY_MEMBER, "year"), "mm", f"annual {error}"),
            "mean_error": Variable(BY_MEMBER, "mm/year", f"mean {error}"),
            "typical_error": Variable(BY_MEMBER, "mm/year", f"root mean square of annual {error}"),
        }

    def run(self, task: Task) -> None:
        site, members, results = task.site, task.members, task.results
        design, counted = site.design(), self._counted(site)
        baseline = grid_members(design, members)
        each = list(self._scenario_values(site.model, baseline).values())
        lanes = {path: np.concatenate([values[path] for values in each]) for path in each[0]}
        kept = self._series(site)
        memory = _RunoffHolder(results, [series.name for series in kept])
        outputs = choose_series(["runoff", *memory.passed_on], site.model.outputs)
        run = RecordedRun(
            site.model, self.keys.within_period(site), spins_up=self.keys.spins_up(site)
        )
        summary = run.keep(lanes, outputs, memory)
        design.write(baseline, results)
        summary |= {f"scenario_{path}": lanes[path] for path in self.keys.named_paths}
        runoff = memory.read("runoff")[:, -counted.timeline.count :]
        runoff = np.where(summary["status"][:, None] == STATUS.done, runoff, np.nan)
        runoff = np.ascontiguousarray(runoff).reshape(len(each), len(members), -1)
        summary |= _compared(runoff, counted.timeline)
        if "flow" in counted.series:
            summary |= _errors(runoff[0] - counted.flow_depth(), counted.timeline)
        first_year = counted.timeline.at(0).astype("datetime64[Y]").astype(int) + 1970
        for name, values in summary.items():
            if name.startswith("annual_"):
                results.append(name, first_year, values)
            else:
                results.write(name, values)

    def answer(self, results: StoredResults) -> Answer:
        has_members, is_gauged = results.sizes["member"] > 1, "typical_error" in results
        title = "runoff and its change, mm/year"
        header = ["catchment", "scenario", "runoff", "change", "change, %", "yearly spread"]
        if has_members:
            title += ", as medians over members"
            header.append("change in 90% of members")
        if is_gauged:
            header.append("model's yearly error")
        rows, warnings = [], failures(results["status"])
        for catchment, site in each_site(results):
            error = quantile(site["typical_error"]) if is_gauged else np.nan
            for name in map(str, site["scenario"].values):
                scenario = site.sel(scenario=name)
                cells = _change_cells(scenario)
                if name == BASELINE:
                    cells = ["-"] * len(cells)
                elif abs(quantile(scenario["mean_change"])) < error:
                    warnings.append(
                        f"{catchment}: the change with {name} is less than the model's error in a "
                        "typical year, so the record can hardly confirm it."
                    )
                if is_gauged:
                    cells.append(as_text(error))
                rows.append([catchment, name, as_text(quantile(scenario["mean_runoff"])), *cells])
        return Answer(title, header, rows, warnings=warnings)


def _change_cells(scenario: StoredResults) -> list[str]:
    change, share = scenario["mean_change"], quantile(scenario["relative_change"])
    cells = [*map(as_text, (quantile(change), 100 * share, quantile(scenario["change_spread"])))]
    if scenario.sizes["member"] > 1:
        cells.append(f"{as_text(quantile(change, 0.05))} to {as_text(quantile(change, 0.95))}")
    return cells


def quantile(data: StoredVariable, share: float = 0.5) -> float:
    """Over the members that have a value."""
    values = by_member(data)
    values = values[np.isfinite(values)]
    return float(np.quantile(values, share)) if len(values) else np.nan


class _RunoffHolder(MemoryResults):
    """Holds the runoff, and passes on the series that the job keeps."""

    def __init__(self, results: Results, passed_on: Collection[str]) -> None:
        super().__init__()
        self._results, self.passed_on = results, passed_on

    def append(self, name: str, first: Any, values: NDArray[Any]) -> None:
        if name == "runoff":
            super().append(name, first, values)
        if name in self.passed_on:
            self._results.append(name, first, values)


def _by_path(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a path without quotes as nested tables."""
    for key, value in table.items():
        leads_on = isinstance(value, Mapping) and value and not value.keys() & {"times", "plus"}
        if leads_on and not any(isinstance(inner, list) for inner in value.values()):
            yield from _by_path(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _changed(about: Parameter, old: Floats, change: Any) -> Floats:
    if not isinstance(change, Mapping | list):
        return np.full_like(old, about.parse(change))
    if about.choices:
        raise SettingsError(f"give one of: {', '.join(about.choices)}")
    if isinstance(change, list) or list(change) not in (["times"], ["plus"]):
        raise SettingsError("give the new number, { times = 0.5 } or { plus = -10 }")
    if "times" in change:
        return old * to_number(change["times"], "1")
    return old + to_number(change["plus"], about.unit)


def _by_year(series: Floats, timeline: Timeline) -> Floats:
    """Totals along the last axis; NaN for a part of a year."""
    totals = [
        series[..., year.steps.start : year.steps.stop].sum(axis=-1)
        * (1 if year.is_whole else np.nan)
        for year in years_in(timeline)
    ]
    return np.stack(totals, axis=-1)


def _known_mean(values: Floats, lost_degrees: int = 0) -> Floats:
    """Along the last axis, without the gaps."""
    count = np.isfinite(values).sum(axis=-1) - lost_degrees
    return np.nansum(values, axis=-1) / np.where(count > 0, count, np.nan)


def _compared(runoff: Floats, timeline: Timeline) -> dict[str, Floats]:
    """From (scenarios, members, steps), with the baseline first."""
    steps_a_day = DAY / timeline.step
    annual, mean = _by_year(runoff, timeline), runoff.mean(axis=-1) * steps_a_day * DAYS_PER_YEAR
    curves = np.moveaxis(np.quantile(runoff, 1 - EXCEEDANCES, axis=-1), 0, -1) * steps_a_day
    change = annual - annual[0]
    return {
        "annual_runoff": annual,
        "annual_change": change,
        "mean_runoff": mean,
        "mean_change": mean - mean[0],
        "relative_change": (mean - mean[0]) / np.where(mean[0] > 0, mean[0], np.nan),
        "change_spread": np.sqrt(_known_mean((change - _known_mean(change)[..., None]) ** 2, 1)),
        "flow_duration": curves,
        "duration_change": curves - curves[0],
    }


def _errors(error: Floats, timeline: Timeline) -> dict[str, Floats]:
    annual = _by_year(error, timeline)
    return {
        "annual_error": annual,
        "mean_error": _known_mean(error) * DAY / timeline.step * DAYS_PER_YEAR,
        "typical_error": np.sqrt(_known_mean(annual**2)),
    }
