"""The weather source: a catchment's synthetic weather, fitted to its record and judged by it."""

import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.core.layout import Layout, Results, Variable
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.core.settings import Count, Names, one_of
from gilgai.ensemble.generators.checks.gates import Allowance, Statistic
from gilgai.ensemble.generators.checks.sampling_errors import sampling_errors
from gilgai.ensemble.generators.checks.weather import (
    GROUPS,
    WeatherStatistics,
    observed_statistics,
    statistics_of,
)
from gilgai.ensemble.generators.fitted import WeatherFit
from gilgai.ensemble.generators.history import LEAST_YEARS, History, shared_years
from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS, FitOptions
from gilgai.ensemble.generators.rain.registry import DEFAULT_GENERATOR, GENERATORS
from gilgai.ensemble.generators.rain.supplied import SuppliedReplicates
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.generators.weather.companions import WeatherStream, with_companions
from gilgai.ensemble.generators.weather.fragments import Fragments, Splitter
from gilgai.ensemble.generators.weather.replicates import Replicates
from gilgai.ensemble.generators.weather.scenarios import Scenario, heavy_depth, scenario_lanes
from gilgai.ensemble.studies.keys import Members, Needs, StudyKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.synthetic.rain_record import RainFindings
from gilgai.ensemble.studies.synthetic.verdicts import WEATHER_VERDICTS
from gilgai.ensemble.timeseries.record import AIR_VARIABLES, Record
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.ensemble.timeseries.years import driest_month
from gilgai.kernels.memory import Floats

SECONDS_PER_GENERATED_DAY = 6e-9
OWN_RECORD = "record"
ADVISED_REPLICATES = 200  # to judge by
NOT_IF_SUPPLIED = ("generator", "depths", "extreme_tail", "correlated", "generator_sets")
_TRIAL_YEARS = 200
_MOST_SITES, _MOST_SITES_UNASKED = 30, 8  # each task generates them all, and the fit is by pairs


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
    """The keys of synthetic weather, which `rainfall`, `yield` and `floods` share."""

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
    def _keys_suit_source(self) -> Self:
        for key in NOT_IF_SUPPLIED if self.replicates_from else ():
            if key in self.model_fields_set:
                raise SettingsError("replicates_from has no use for this; remove it", key)
        return self

    def needs(self) -> Needs:
        named = {"fragments_from": self.fragments_from, "replicates_from": self.replicates_from}
        return replace(
            super().needs(),
            series={"pan", "lake_evaporation", *AIR_VARIABLES},
            files={key: file for key, file in named.items() if file not in (None, OWN_RECORD)},
            synthetic_years=self.years or 0,
        )

    def sites(self, catchments: Sequence[str]) -> dict[str, Sequence[str]]:
        unasked = self.correlated is None and len(catchments) <= _MOST_SITES_UNASKED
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
        return self.model_copy(
            update={"years": self.years and min(self.years, _TRIAL_YEARS), "keep": ()}
        )


def named_fragments(keys: WeatherKeys, site: Site) -> Fragments | None:
    """The sub-daily record that `fragments_from` names."""
    if keys.fragments_from != OWN_RECORD:
        return site.files.get("fragments_from")
    with under("fragments_from"):
        return Fragments(site.record)


def _check_history(history: History) -> list[str]:
    try:
        return history.check()
    except SettingsError as error:
        raise SettingsError(f"catchment '{history.site}': {error.problem}") from None


class WeatherSource:
    """Studies with the same catchments, generator, period and `stream` see the same replicates."""

    def __init__(self, keys: WeatherKeys, site: Site, fragments: Fragments | None = None) -> None:
        self.keys, self.site, self.fragments = keys, site, fragments
        self.name = site.record.name
        self.supplied: SuppliedReplicates | None = site.files.get("replicates_from")
        self.generator = self.supplied or GENERATORS[keys.generator]

    # The record

    @functools.cached_property
    def first_month(self) -> int:
        """That of the water year. Catchments that are generated together share one."""
        if self.keys.water_year_start != "driest":
            return self.keys.water_year_start
        if month := self.generator.first_month():
            return month
        records = [self.keys.within_period(site) for site in self.site.group or [self.site]]
        return driest_month(records, LEAST_YEARS)

    def _history_of(self, site: Site) -> History:
        return History.of(self.keys.within_period(site), self.first_month)

    @functools.cached_property
    def history(self) -> History:
        return self._history_of(self.site)

    @functools.cached_property
    def _group(self) -> tuple[History, ...]:
        return tuple(map(self._history_of, self.site.group)) or (self.history,)

    @functools.cached_property
    def is_linked(self) -> bool:
        """Whether it is correlated with the rest of its group."""
        return self.keys.correlated is not False and len(shared_years(self._group)) >= LEAST_YEARS

    @functools.cached_property
    def histories(self) -> tuple[History, ...]:
        """Of the sites that are generated together with this one."""
        names = [history.site for history in self._group]
        feed_one_dam = list(self.keys.sites(names)) != names
        return self._group if feed_one_dam or self.is_linked else (self.history,)

    def size(self, replicates: int, years: int) -> tuple[int, int]:
        """The replicates and their years, given the defaults. Supplied ones are all used."""
        replicates, years = self.generator.size(replicates, years, self.first_month)
        return self.keys.replicates or replicates, self.keys.years or years

    def available(self, replicates: int, years: int) -> tuple[int, int]:
        """As many of these replicates and years as the generator has."""
        offered = self.generator.size(replicates, years, self.first_month)
        return min(replicates, offered[0]), min(years, offered[1])

    @property
    def first_year(self) -> int:
        return self.generator.first_year(self.first_month)

    # Checks

    def check(self, wanted: Collection[str] = ()) -> list[str]:
        """`wanted` are the variables that must be generated beside rain."""
        warnings = _check_history(self.history)
        known = {*self.history.weather, "temperature_range"}
        if self.supplied:
            warnings += self._check_supplied(self.supplied)
            known |= {*self.supplied.series}
        for name in sorted({*wanted} - known):
            self.site.record.get(name)
            problem = f"catchment '{self.name}' has no {name} in some month of the year"
            raise SettingsError(f"{problem}, so it cannot be generated; give a longer record")
        return warnings + (self.fragments.warnings() if self.fragments else [])

    def _check_supplied(self, supplied: SuppliedReplicates) -> list[str]:
        supplied.place_of(self.name)
        if not (years := supplied.years(self.first_month)):
            problem = "it holds no whole water year; give longer ones, or another water_year_start"
            raise SettingsError(problem, "replicates_from")
        for key, most in (("replicates", supplied.replicates), ("years", len(years))):
            if (getattr(self.keys, key) or 0) > most:
                raise SettingsError(f"replicates_from has only {most:,}; use no more", key)
        warnings = []
        if supplied.replicates < ADVISED_REPLICATES and self.keys.kind != "rainfall":
            count = supplied.replicates
            warnings.append(f"with only {count} replicates, a gate may fail by chance")
        if spare := supplied.spare_days(self.first_month):
            warnings.append(
                f"{spare} supplied days lie outside whole water years, and are not used"
            )
        return warnings

    def check_together(self, catchments: int) -> list[str]:
        """Its site has its group, if the study sees so many catchments together."""
        if catchments == 1:
            return []
        if self.supplied and not self.supplied.catchments:
            problem = "it names no catchment, and the study has several"
            raise SettingsError(f"{problem}; add a catchment column", "replicates_from")
        for history in self._group if self.site.group else ():
            _check_history(history)  # again, now with the water year that they share
        if self.supplied or self.keys.correlated is False:
            return []
        if catchments > _MOST_SITES:
            problem = f"at most {_MOST_SITES} catchments are generated together; name fewer"
            raise SettingsError(f"{problem} in `catchments`, or make this false", "correlated")
        if not self.site.group:
            raise SettingsError(
                f"with over {_MOST_SITES_UNASKED} catchments, say whether their droughts are to "
                "coincide. Add correlated = true if you will add up their results, which takes ten "
                "times as long or more; or correlated = false if each answer stands alone",
                "correlated",
            )
        if (shared := len(shared_years(self._group))) >= LEAST_YEARS:
            return []
        problem = f"the catchments share {shared} complete years; correlations need {LEAST_YEARS}"
        if self.keys.joins_sites:
            raise SettingsError(
                f"{problem}, and independent weather would understate the droughts that they "
                "share; use longer records, or accept that with correlated = false",
                "correlated",
            )
        return [f"{problem}, so their droughts are independent"]

    # Generating

    def fit(self, results: Results) -> None:
        keys = self.keys
        tail = keys.has_tail_unasked if keys.extreme_tail is None else keys.extreme_tail
        options = FitOptions(keys.depths == "two_exponentials", tail, self.is_linked)
        fit = with_companions(self.generator.fit(self.histories, options), self.histories)
        results.write("generator_fit", fit.to_json())
        RainFindings.of(self.history).write(results)

    def replicates(
        self,
        results: Results,
        replicates: np.ndarray,
        wanted: Mapping[str, Collection[str]],
        fragments: Mapping[str, Fragments] | None = None,
        scenarios: Sequence[Scenario] = (),
        generator_sets: np.ndarray | None = None,
        first_year: int | None = None,
        stream: str | None = None,
    ) -> Replicates:
        """Lanes that run through the replicates under each scenario in turn, at the `wanted` sites.

        `generator_sets` numbers the draw of the generator's parameters that each replicate has.
        """
        fit = WeatherFit.from_json(str(results.read("generator_fit")))
        member, changes = scenario_lanes(scenarios, len(replicates))
        by_lane = ReplicateSeeds(
            self.site.seed, stream or self.keys.stream, replicates[member].tolist()
        )
        # Lanes that share a replicate share one draw of its weather.
        distinct, firsts, places = np.unique(
            by_lane.replicates, return_index=True, return_inverse=True
        )
        seeds = by_lane._replace(replicates=distinct.tolist())
        if not changes and np.array_equal(distinct, replicates):
            places = np.arange(len(places))  # spare lanes may have any weather
        sets = None if generator_sets is None else generator_sets[firsts].tolist()
        year = self.first_year if first_year is None else first_year
        rain = self.generator.stream(fit, self.histories, seeds, year, sets)
        weather = WeatherStream(rain, fit, seeds, wanted)
        splitters = {
            site: Splitter(days, by_lane, site) for site, days in (fragments or {}).items()
        }
        heavy = {h.site: heavy_depth(h.rain) for h in self.histories if h.site in wanted}
        return Replicates(weather, places, self.first_month, heavy, changes, splitters)

    # Judging

    @property
    def statistic_groups(self) -> set[str]:
        """Told from the columns alone, so that it is quick for a thousand catchments."""
        columns = {*self.site.record.series}
        optional = {
            "pet": columns & {"pet", "pan"},
            "temperature": columns & {"temperature", "tmin"},
            "fragments": self.fragments,
            "sites": self.site.group and self.keys.correlated is not False,
        }
        return {"rain", *(group for group, applies in optional.items() if applies)}

    @property
    def _judged_together(self) -> tuple[History, ...]:
        return self.histories if self.is_linked else (self.history,)

    def observed_statistics(self) -> dict[str, Floats]:
        histories = self._judged_together
        found = observed_statistics(histories, [h.site for h in histories].index(self.name))
        if self.fragments:
            found |= {name: values[0] for name, values in self.fragments.bursts().items()}
        return found

    def allowance(self) -> Allowance:
        histories = self._judged_together
        errors = sampling_errors(histories, [h.site for h in histories].index(self.name))
        return Allowance(errors, len(self.history.years), self.generator.is_fitted)

    def judged_years(
        self, results: Results, replicates: range, years: int, also: Collection[str] = ()
    ) -> tuple[Iterator[dict[str, Floats]], WeatherStatistics]:
        """The site's weather by years. The first as many as the record has are judged."""
        site, sites = self.name, [history.site for history in self._judged_together]
        wanted = {name: {*GROUPS, *also} if name == site else set() for name in sites}
        divided = {site: self.fragments} if self.fragments and also else {}
        weather = self.replicates(results, np.array(replicates), wanted, divided)
        validation = WeatherStatistics(sites, site, len(replicates), self.first_month)
        if self.fragments:
            seeds = ReplicateSeeds(self.site.seed, self.keys.stream, replicates)
            validation.others |= self.fragments.bursts(Splitter(self.fragments, seeds, site))
        follows = np.diff([*self.history.years], prepend=np.nan) == 1

        def each_year() -> Iterator[dict[str, Floats]]:
            for index in range(-WARM_UP_YEARS, years):
                year, drawn = weather.next_year()
                if 0 <= index < len(follows):
                    validation.add(year, drawn, follows[index])
                if index >= 0:
                    yield drawn[site]

        return each_year(), validation

    def fit_and_judge(self, results: Results) -> None:
        """For a study that uses the weather: judge its first replicates, as `rainfall` would."""
        self.fit(results)
        replicates, years = self.available(ADVISED_REPLICATES, len(self.history.years))
        each_year, validation = self.judged_years(results, range(replicates), years)
        for _ in each_year:
            pass
        WEATHER_VERDICTS.write(
            results, self.observed_statistics(), validation.result(), self.allowance()
        )


def statistics_for(sources: Sequence[WeatherSource]) -> dict[str, Statistic]:
    """Those that any of the sources can be judged by."""
    return statistics_of({group for source in sources for group in source.statistic_groups})


def fit_layout(site_dim: str) -> Layout:
    """What `fit` stores."""
    fit = Variable((site_dim,), "1", "the fitted generator, as JSON", "str")
    return {"generator_fit": fit} | RainFindings.layout(site_dim)


def judged_layout(sources: Sequence[WeatherSource], site_dim: str) -> Layout:
    """What `fit_and_judge` stores."""
    return fit_layout(site_dim) | WEATHER_VERDICTS.layout(site_dim, statistics_for(sources))


def water_year_layout(sources: Sequence[WeatherSource], site_dim: str) -> Layout:
    months = np.array([source.first_month for source in sources])
    text = "first month of the water year"
    return {"water_year_start": Variable((site_dim,), "1", text, "int64", months)}
