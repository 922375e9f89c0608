"""The keys that `yield` and `floods` share: the inflow, the scenarios and the reservoir."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.settings import Count, Days, one_of
from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS
from gilgai.ensemble.network.reservoir.settings import Reservoir
from gilgai.ensemble.studies.inflows.today import OutlookSpan
from gilgai.ensemble.studies.keys import MOST_MEMBERS, Needs
from gilgai.ensemble.studies.scenarios.keys import ScenarioKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.synthetic.keys import NOT_IF_SUPPLIED, WeatherKeys
from gilgai.ensemble.timeseries.record import Record

REPLICATES = YEARS = 100  # unless the job says
LEAD_IN_YEARS = WARM_UP_YEARS - 10  # the rest of the weather's warm-up is the model's
GENERATED_WARM_UP_DAYS = 3650  # the default, which slow stores need, and the most there is
_WARM_UP_BEFORE_LEAD_IN_DAYS = 730  # the lead-in's own years do the rest
_GENERATED_ONLY = (
    *("generator", "depths", "extreme_tail", "stream", "correlated", "generator_sets"),
    *("fragments_from", "replicates_from", "replicates", "years", "start", "runoff_errors"),
)
_MODELLED_ONLY = ("warm_up_days", "scenarios", "stress_test", "projections")
_NOT_FOR = {
    "generated": (),
    "simulated": _GENERATED_ONLY,
    "observed": (*_GENERATED_ONLY, *_MODELLED_ONLY),
}


class DamKeys(WeatherKeys, ScenarioKeys):
    most_draws: ClassVar[int] = MOST_MEMBERS  # among which replicates are shared by default
    # Whether the inflow is by the least step that rain and model allow, in place of days, and
    # carries the errors of the model's peaks as well as those of its months.
    resolves_peaks: ClassVar[bool] = False

    inflow: Annotated[str, one_of("inflow", *_NOT_FOR)] = "generated"
    generator_sets: Annotated[Count, Field(le=10_000)] | None = None
    runoff_errors: bool = True
    warm_up_days: Days | None = None
    reservoir: Reservoir = Reservoir()

    @model_validator(mode="before")
    @classmethod
    def _no_bias_correction(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "bias_correction" in table:
            raise SettingsError(
                "remove this key. Generated inflow now carries the model's errors against the "
                "gauge, which corrects its mean and spread. In place of corrected simulated "
                'inflow, use inflow = "observed", whose gaps are filled from the model',
                "bias_correction",
            )
        return table

    @model_validator(mode="after")
    def _keys_suit_inflow(self) -> Self:
        for key in _NOT_FOR[self.inflow]:
            if key in self.model_fields_set:
                raise SettingsError(f'inflow = "{self.inflow}" has no use for this; remove it', key)
        if self.is_generated and self.warm_up > GENERATED_WARM_UP_DAYS:
            raise SettingsError(f"make it at most {GENERATED_WARM_UP_DAYS}", "warm_up_days")
        if self.projections and self.follows_record:
            problem = "an outlook starts from today's climate, and a projection is of a later one"
            raise SettingsError(f"{problem}; put them in a study with no `start`", "projections")
        for name in self.reservoir.inflow_from:
            if self.catchments and name not in self.catchments:
                raise SettingsError(f"add '{name}', which feeds the reservoir", "catchments")
        return self

    def resolved(self) -> dict[str, Any]:
        sizes = {} if self.replicates_from else {"replicates": REPLICATES, "years": YEARS}
        keys = sizes | super().resolved()
        if self.is_generated:  # on the record, the default is a spin-up, which no number states
            keys["warm_up_days"] = self.warm_up
        keys["reservoir"] = self.reservoir.stated()
        return {key: value for key, value in keys.items() if key not in self.unused_keys}

    @property
    def is_generated(self) -> bool:
        return self.inflow == "generated"

    @property
    def is_modelled(self) -> bool:
        return self.inflow != "observed"

    @property
    def carries_errors(self) -> bool:
        return self.is_generated and self.runoff_errors

    @property
    def stores_water(self) -> bool:
        return True

    @property
    def unused_keys(self) -> list[str]:
        return [*_NOT_FOR[self.inflow], *(NOT_IF_SUPPLIED if self.replicates_from else ())]

    @property
    def outlook(self) -> OutlookSpan | None:
        return None

    @property
    def follows_record(self) -> bool:
        """Whether generated weather carries on from the record, as an outlook's does."""
        return self.outlook is not None

    def within_period(self, site: Site) -> Record:
        return self.outlook.with_weather(site) if self.outlook else super().within_period(site)

    @property
    def lead_in_years(self) -> int:
        """Of generated inflow before the first, in which the reservoir finds its starting level."""
        finds_level = self.stores_water and self.reservoir.initial_storage is None
        return LEAD_IN_YEARS if self.is_generated and finds_level else 0

    @property
    def warm_up(self) -> int:
        if self.warm_up_days is not None or not self.is_generated:
            return self.warm_up_days or 0
        return _WARM_UP_BEFORE_LEAD_IN_DAYS if self.lead_in_years else GENERATED_WARM_UP_DAYS

    @property
    def by_member(self) -> tuple[str, ...]:
        return self.site_dim, "scenario", "member"

    @property
    def joins_sites(self) -> bool:
        return len(self.reservoir.inflow_from) > 1 or super().joins_sites

    def needs(self) -> Needs:
        needs = super().needs()
        if self.reservoir.inflow_from and not self.catchments:
            key = "reservoir.inflow_from"
            needs = replace(needs, catchments=self.reservoir.inflow_from, catchments_key=key)
        # Observed inflow takes a model to fill its gaps, if the study names one.
        if not self.is_modelled and self.parameters_from is None and self.model is None:
            needs = replace(needs, model=None)
        runs_recorded_rain = not (self.is_generated and self.fragments_from)
        return replace(needs, series={"flow", *needs.series}, runs_recorded_rain=runs_recorded_rain)

    def sites(self, catchments: Sequence[str]) -> dict[str, Sequence[str]]:
        """A dam with `inflow_from` is one site, under the name of its first catchment."""
        inflow_from = self.reservoir.inflow_from
        if len(inflow_from) > 1:
            return {inflow_from[0]: catchments}
        uses = super().sites(catchments) if self.is_generated else {}
        return {name: uses.get(name, [name]) for name in inflow_from or catchments}
