"""Which of a job's catchments one study can run on."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from gilgai.ensemble.core.answer import few_of
from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.running.forcing import area_warnings, step_warnings, weather_warnings
from gilgai.ensemble.studies.base import ModelStudy, Site, Source, Study
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.sizes import check_model_steps
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.spec.catchments import Roster, none_left
from gilgai.jobs.spec.files import Files
from gilgai.storage.errors import StorageError


class Selection:
    """A listed catchment that is at fault is left out. One written by hand is refused."""

    def __init__(self, roster: Roster, records: Mapping[str, Record]) -> None:
        self._roster, self._records = roster, records
        self.names, self.left_out = list(records), dict(roster.unread)

    def _drop(self, faults: Mapping[str, SettingsError], excused: Sequence[str] = ()) -> None:
        for name, fault in faults.items():
            if name in self._roster.by_hand and name not in excused:
                raise fault
        if len(faults) == len(self.names):
            raise none_left(faults, self.left_out)
        self.names = [name for name in self.names if name not in faults]
        self.left_out |= {name: str(fault) for name, fault in faults.items()}

    def choose(self, key: str, names: Sequence[str]) -> None:
        """Take only these, if there are any. The rest are not said to be left out."""
        for name in names:
            if name not in self._roster.names:
                raise SettingsError(unknown("catchment", name, self._roster.names[:200]), key)
        if names:
            self.names = [name for name in self.names if name in names]
            self.left_out = {name: why for name, why in self.left_out.items() if name in names}
        if not self.names:
            raise none_left({n: SettingsError(why, key) for n, why in self.left_out.items()}, {})

    def follow_donors(self, study: Study, earlier: Mapping[str, Recipe], files: Files) -> None:
        """Leave out what is missing from the studies that this one takes from."""
        donors = [getattr(study, "start_from", None)]
        if isinstance(study, ModelStudy) and study.runs_model and "pool" not in study.stages:
            if (source := study.parameters_from) and source.store is not None:
                self._follow_store(source, files)
            elif source:
                donors.append(source.study)
        for donor in (earlier[name] for name in donors if name and name in earlier):
            absent = sorted({*self.names} - {*donor.catchments})
            fault = SettingsError(f"it is not in '{donor.name}', on which this depends")
            self._drop(dict.fromkeys(absent, fault), excused=absent)

    def _follow_store(self, source: Source, files: Files) -> None:
        """What is wrong with the store itself, or with every name, is refused later."""
        with under("parameters_from"), contextlib.suppress(StorageError):
            studies = files.store(source.store or "", source.study).studies()
            if source.study in studies:
                known = {*Recipe.from_json(studies[source.study]["recipe"]).catchments}
                absent = {*self.names} - known - self._roster.by_hand
                fault = SettingsError(f"it is not in '{source.study}' of {source.store}")
                self._drop(dict.fromkeys(absent, fault) if len(absent) < len(self.names) else {})

    def refuse(self, reasons: Mapping[str, str]) -> None:
        """Those whose parameters are not fit to build on."""
        problems = {name: f"for '{name}', {reason}" for name, reason in reasons.items()}
        self._drop({name: SettingsError(p, "parameters_from") for name, p in problems.items()})

    def require_attributes(self, needed: Sequence[str]) -> None:
        given = self._roster.attributes
        for key in needed:
            lacking = [name for name in self.names if key not in given[name]]
            if len(lacking) == len(self.names):
                known = dict.fromkeys(key for name in self.names for key in given[name])
                problem = f"no catchment has '{key}'; give their table a column of that name"
                raise SettingsError(
                    unknown("attribute", key, known) if known else problem, "attributes"
                )
            remedy = "give it one in its row, or in its `attributes`"
            problems = {name: f"catchment '{name}' has no number for {key}" for name in lacking}
            self._drop({name: SettingsError(f"{p}; {remedy}") for name, p in problems.items()})

    def check(self, recipe: Recipe, attached: Mapping[str, Any], ungauged_too: bool) -> list[str]:
        """Gives each warning once, naming its catchments unless it holds for all.

        With `ungauged_too`, a record without flow is no fault in the job, whoever wrote it.
        """
        where: dict[str, list[str]] = {}
        faults: dict[str, SettingsError] = {}
        for name in self.names:
            try:
                for warning in dict.fromkeys(_warnings(recipe, self._records[name], attached)):
                    where.setdefault(warning, []).append(name)
            except SettingsError as fault:
                faults[name] = fault.with_traceback(None)
        ungauged = [name for name in faults if "flow" not in self._records[name].series]
        self._drop(faults, excused=ungauged if ungauged_too else ())
        return [
            warning if len(names) == len(self.names) else f"{warning} ({few_of(names)})"
            for warning, names in where.items()
        ]


def _warnings(recipe: Recipe, record: Record, attached: Mapping[str, Any]) -> list[str]:
    study, site = recipe.study, recipe.site(record, None, attached)
    _check_length(study, site)
    found = study.check(site) + study.clipped_periods(site.record)
    if model := site.chosen_model:
        model.check(site.inherited)
        found += model.core.warnings({}) + step_warnings(model, site.record) * study.runs_record
        found += area_warnings(model, site.record)
        found += weather_warnings(model, site.record, "pet" in site.record.series)
    return found


def _check_length(study: Study, site: Site) -> None:
    if site.chosen_model and not getattr(study, "storms", None):  # storms are run one by one
        run, step = study.within_period(site).timeline, site.model.step_for(site.record.source.step)
        check_model_steps(site.record.name, run.count * run.step, step)
