"""What is refused or warned of before a study of inflow starts."""

from collections.abc import Sequence

from gilgai.ensemble.errors import SettingsError, unknown
from gilgai.ensemble.forcing import generated_warnings, recorded_air, recorded_forcing, with_demand
from gilgai.ensemble.inflow.feeds import Feed, shared_days, total_area
from gilgai.ensemble.inflow.weather import (
    recorded_evaporation,
    wanted_weather,
)
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.inflows.settings import InflowSettings


class CheckedInflow(InflowSettings):
    def check(self, case: Case) -> list[str]:
        warnings = self._check_catchment(case)
        return warnings if self.reservoir.inflow_from else warnings + self.check_site(case)

    def _check_catchment(self, case: Case) -> list[str]:
        record, warnings = self.within_period(case), []
        if self.reservoir.inflow_from and record.name not in self.reservoir.inflow_from:
            return self.check_climate(case) if self.is_generated else []
        feed = self.feeds(case)[0]
        lake = self.lake(case) if self.sites([record.name]) == [record.name] else None
        if lake and lake.is_assumed:
            warnings.append("the record has no lake or pan evaporation, so the lake's is its pet")
        if self.runs_model:
            _ = feed.area_km2
            warnings += case.design().check() + self._check_scenarios(case)
            if unfitted := case.model.all_free().keys() - {*case.model.given, *case.inherited}:
                warnings.append(
                    f"the inflows rest on typical values of {', '.join(sorted(unfitted))}; "
                    "give numbers, or take fitted ones with parameters_from"
                )
        if not self.is_generated:
            return warnings
        if self.fragments_from and not case.model.needs_intensity:
            problem = f"{case.model.name} takes daily rain; remove this, or use a sub-daily model"
            raise SettingsError(problem, "fragments_from")
        recorded_air(case.model, record)
        if "pet" in case.model.all_needs:
            with_demand(case.model, record).get("pet")
        warnings += self.check_climate(case, wanted_weather([feed], lake)[record.name])
        return warnings + generated_warnings(case.model, self.fragments(case) is not None)

    def _check_scenarios(self, case: Case) -> list[str]:
        warnings, steps = [], case.model.weather_steps
        for name, scenario in self.scenarios.items():
            if len(set(scenario.evaporation)) > 1 and steps and not steps.uses("recorded"):
                problem = "the model finds its own evaporation, which takes one factor for the year"
                raise SettingsError(f"{problem}; give one number", f"scenarios.{name}.evaporation")
            feels_warmth = steps and "weather.lapse_rate" in steps.parameters
            if scenario.warming and not (feels_warmth or scenario.heavy_rain_per_degree):
                warnings.append(
                    f"the warming of scenario '{name}' has no effect, as the model takes no "
                    "temperature; give the change in `evaporation`"
                )
        return warnings

    def check_together(self, cases: Sequence[Case]) -> list[str]:
        names = [case.record.name for case in cases]
        if missing := [name for name in self.reservoir.inflow_from if name not in names]:
            problem = f"catchment '{missing[0]}' had to be left out; mend it, or remove it here"
            raise SettingsError(problem, "reservoir.inflow_from")
        areas = self.reservoir.catchment_km2
        for name in areas if isinstance(areas, dict) else ():
            if name not in names:
                raise SettingsError(unknown("catchment", name, names), "reservoir.catchment_km2")
        if self.reservoir.name and len(self.sites(names)) > 1:
            problem = "each catchment has a reservoir; remove this, or give inflow_from"
            raise SettingsError(problem, "reservoir.name")
        warnings = super().check_together(cases) if self.is_generated else []
        for name in self.reservoir.inflow_from[:1]:
            warnings += self.check_site(cases[names.index(name)])
        return warnings

    def check_site(self, case: Case) -> list[str]:
        """What needs all of a dam's catchments."""
        feeds, lake = self.feeds(case), self.lake(case)
        days = shared_days(feeds)
        if not self.is_generated or self.follows_record:
            if not days.count:
                problem = "these catchments' records share no day; name others"
                raise SettingsError(problem, "reservoir.inflow_from")
            for feed in feeds:
                if self.runs_model:
                    recorded_forcing(feed.model, feed.over(days))
                else:
                    self.check_observed(feed, days)
        if not self.is_generated:
            if self.warm_up >= days.count:
                raise SettingsError(f"this leaves nothing of {days}; use fewer", "warm_up_days")
            if recorded_evaporation(lake, feeds[0], days) is not None:
                feeds[0].over(days).unbroken("rain")
        area = total_area(feeds)
        if (
            lake
            and area
            and self.reservoir.lake_in_catchment
            and self.reservoir.areas_km2[-1] > area
        ):
            problem = f"the lake is larger than its catchment of {area:g} km²; check the units"
            raise SettingsError(problem, "reservoir.areas_km2")
        return []

    def check_observed(self, feed: Feed, days: Timeline) -> None:
        feed.over(days).unbroken("flow")
        feed.observed(days)
