"""The keys of a `regionalise` study."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.settings import Count, Names, in_unit, one_of
from gilgai.ensemble.studies.keys import Needs
from gilgai.ensemble.studies.recorded import ScoredKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.ungauged.band import USUAL_SETS, Sets
from gilgai.ensemble.studies.upstream import Upstream

FIT, FIT_SCORES = "parameters_from", "parameters_from.study"
COORDINATES = ("latitude", "longitude")
METHODS = ("nearest", "donors", "regression", "blend")
REGRESSING = METHODS[2:]
EVERY_SITE = "*"
_USUAL_DONORS, _MOST_DONORS = 5, 30


def _by_site(given: Any) -> Any:
    return given if isinstance(given, dict) else {EVERY_SITE: given}


_Named = Annotated[Names, Field(min_length=1)]


class RegionaliseKeys(ScoredKeys):
    method: Annotated[str, one_of("method", "auto", *METHODS)] = "auto"
    attributes: Names = ()
    donors: Annotated[dict[str, _Named], BeforeValidator(_by_site)] = {}
    donor_count: Annotated[Count, Field(le=_MOST_DONORS)] | None = None
    max_distance_km: Annotated[float, Field(gt=0), in_unit("km")] = 3000
    members: Sets = USUAL_SETS

    @model_validator(mode="after")
    def _no_site_lends_to_itself(self) -> Self:
        for site, named in self.donors.items():
            if site in named:
                raise SettingsError("a site cannot be its own donor; remove it", f"donors.{site}")
        return self

    def needs(self) -> Needs:
        needs = super().needs()
        upstream = dict(needs.upstream)
        if fit := upstream.get(FIT):  # a catchment that it lacks is one to predict
            upstream[FIT] = replace(fit, is_optional=True)
            scores = ("kge", "bias", "scored_steps")
            upstream[FIT_SCORES] = Upstream(
                fit.study, scores, "first", store=fit.store, is_optional=True
            )
        return replace(
            needs,
            attributes=self.attributes,
            optional_attributes=COORDINATES,
            upstream=upstream,
            examines_fit=True,
        )

    def idle_keys(self, sites: Sequence[Site]) -> dict[str, str]:
        idle = super().idle_keys(sites)
        if without_coordinates(sites):
            idle["max_distance_km"] = "some catchments have no latitude and longitude"
        elif EVERY_SITE in self.donors:
            idle["max_distance_km"] = "donors that are named are used however far away they are"
        return idle

    @property
    def most_donors(self) -> int:
        """Of one site. By default it has all those that are named for it."""
        named = max(map(len, self.donors.values()), default=0)
        return self.donor_count or min(max(named, _USUAL_DONORS), _MOST_DONORS)

    def named_for(self, site: str) -> Sequence[str]:
        return self.donors.get(site) or self.donors.get(EVERY_SITE, ())


def without_coordinates(sites: Sequence[Site]) -> list[str]:
    return [site.record.name for site in sites if not site.attributes.keys() >= {*COORDINATES}]
