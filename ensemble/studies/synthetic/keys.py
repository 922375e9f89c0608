"""The keys of synthetic weather, which `rainfall`, `yield` and `floods` share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.core.settings import Count, Names, one_of
from gilgai.ensemble.generators.rain.registry import DEFAULT_GENERATOR, GENERATORS
from gilgai.ensemble.studies.keys import Members, Needs, StudyKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries.record import AIR_VARIABLES, Record
from gilgai.ensemble.timeseries.steps import DAY

SAME_RECORD = "record"  # as `fragments_from`: the catchment's
NOT_IF_SUPPLIED = ("generator", "depths", "extreme_tail", "correlated", "generator_sets")
_TRIAL_YEARS = 200
MOST_SITES_UNASKED = 8  # that are correlated by default


def _month_or_driest(given: Any) -> Any:
    if given == "driest":
        return given
    is_word = isinstance(given, str) and not given.strip()[:1].isdigit()
    if is_word or to_number(given, "1") not in range(1, 13):
        raise SettingsError(f'{given!r} is not a month; give 1 to 12, or "driest"')
    return int(to_number(given, "1"))


Years = Annotated[Count, Field(le=1_000_000)]
FirstMonth = Annotated[int | Literal["driest"], BeforeValidator(_month_or_driest)]


class WeatherKeys(StudyKeys):
    has_tail_unasked: ClassVar[bool] = False

    generator: Annotated[str, one_of("generator", *GENERATORS)] = DEFAULT_GENERATOR
    depths: Annotated[str, one_of("distribution", "gamma", "two_exponentials")] = "gamma"
    extreme_tail: bool | None = None
    stream: str = "default"
    water_year_start: FirstMonth = "driest"
    correlated: bool | None = None
    fragments_from: str | dict[str, Any] | None = None
    replicates_from: str | None = None
    replicates: Members | None = None
    years: Years | None = None
    keep: Names = ()

    @model_validator(mode="after")
    def _keys_suit_supplied(self) -> Self:
        for key in NOT_IF_SUPPLIED:
            if self.replicates_from and key in self.model_fields_set:
                raise SettingsError("replicates_from has no use for this; remove it", key)
        return self

    def needs(self) -> Needs:
        named = {"fragments_from": self.fragments_from, "replicates_from": self.replicates_from}
        return replace(
            super().needs(),
            series={"pan", "lake_evaporation", *AIR_VARIABLES},
            files={key: file for key, file in named.items() if file not in (None, SAME_RECORD)},
            synthetic_years=self.years or 0,
        )

    def sites(self, catchments: Sequence[str]) -> dict[str, Sequence[str]]:
        unasked = self.correlated is None and len(catchments) <= MOST_SITES_UNASKED
        if self.correlated or unasked:
            return dict.fromkeys(catchments, catchments)
        return super().sites(catchments)

    def idle_keys(self, sites: Sequence[Site]) -> dict[str, str]:
        return {"correlated": "the study has only one catchment"} if len(sites) == 1 else {}

    @property
    def joins_sites(self) -> bool:
        """Whether its results would be wrong if the catchments' droughts did not coincide."""
        return bool(self.correlated or self.keep)

    def within_period(self, site: Site) -> Record:
        """The record by days, whatever the model's step."""
        record = site.record.resampled(DAY)
        return record.cut(record.steps_in(self.period, "period"))

    def shortened(self) -> Self:
        years = self.years and min(self.years, _TRIAL_YEARS)
        return self.model_copy(update={"years": years, "keep": ()})
