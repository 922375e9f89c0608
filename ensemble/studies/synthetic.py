"""What studies of synthetic weather share."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from gilgai.ensemble.climate.fitting import Method, fit_climate, redraw_climate
from gilgai.ensemble.climate.fragments import Fragments, Splitter
from gilgai.ensemble.climate.gates import Statistic
from gilgai.ensemble.climate.generator import GENERATORS, Climate
from gilgai.ensemble.climate.history import LEAST_YEARS, History
from gilgai.ensemble.climate.replicates import Replicates
from gilgai.ensemble.climate.scenarios import Changes, Scenario, heavy_depth
from gilgai.ensemble.climate.sites import shared_years
from gilgai.ensemble.climate.stream import WARM_UP_YEARS, RainStream, WeatherStream
from gilgai.ensemble.climate.supplied import Supplied
from gilgai.ensemble.climate.validation import (
    GROUPS,
    Validation,
    observed_statistics,
    statistics_of,
)
from gilgai.ensemble.errors import SettingsError, under
from gilgai.ensemble.layout import Layout, Results, Variable
from gilgai.ensemble.record import Record
from gilgai.ensemble.settings import Count, Names, one_of
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.studies.base import Case, Members, Study
from gilgai.ensemble.years import FIRST_YEAR
from gilgai.kernels.memory import Floats, padded

Years = Annotated[Count, Field(le=1_000_000)]

SECONDS_PER_GENERATED_DAY = 6e-9
OWN_RECORD = "record"
ADVISED_REPLICATES = 200  # to judge by
_TRIAL_YEARS = 200
_MOST_SITES, _MOST_SITES_UNASKED = 30, 8  # each task generates them all, and the fit is by pairs
NOT_IF_SUPPLIED = ("generator", "depths", "extreme_tail", "correlated", "generator_sets")


class SyntheticStudy(Study):
    """Studies with the same catchments, generator, period and `stream` see the same replicates."""

    has_tail_unasked: ClassVar[bool] = False

    generator: Annotated[str, one_of("generator", *GENERATORS)] = GENERATORS[0]
    depths: Annotated[str, one_of("distribution", "gamma", "two_exponentials")] = "gamma"
    extreme_tail: bool | None = None
    stream: str = "default"
    water_year_start: Annotated[Count, Field(le=12)] = 1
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

    @property
    def attachments(self) -> dict[str, Any]:
        named = {"fragments_from": self.fragments_from, "replicates_from": self.replicates_from}
        return {key: value for key, value in named.items() if value not in (None, OWN_RECORD)}

    def sees_together(self, catchments: int) -> bool:
        unasked = self.correlated is None and catchments <= _MOST_SITES_UNASKED
        return catchments > 1 and bool(self.correlated or unasked)

    def within_period(self, case: Case) -> Record:
        """The record by days, whatever the model's step."""
        record = case.record.resampled(DAY)
        return record.cut(record.steps_in(self.period, "period"))

    def trial(self) -> Study | None:
        return self.model_copy(
            update={"years": self.years and min(self.years, _TRIAL_YEARS), "keep": ()}
        )

    def history(self, case: Case) -> History:
        return History.of(self.within_period(case), self.water_year_start)

    def _histories(self, case: Case) -> tuple[History, ...]:
        """Of the sites that are generated together with this one."""
        histories = tuple(map(self.history, case.group or [case]))
        is_needed = self.sites([h.site for h in histories]) != [h.site for h in histories]
        return histories if is_needed or self._are_linked(histories) else (self.history(case),)

    def _are_linked(self, histories: Sequence[History]) -> bool:
        return self.correlated is not False and len(shared_years(histories)) >= LEAST_YEARS

    def _method(self, histories: Sequence[History]) -> Method:
        tail = self.has_tail_unasked if self.extreme_tail is None else self.extreme_tail
        generator = None if self.replicates_from else self.generator
        return Method(generator, self.depths != "gamma", tail, self._are_linked(histories))

    def supplied(self, case: Case) -> Supplied | None:
        return case.attached.get("replicates_from")

    def size(self, case: Case, replicates: int, years: int) -> tuple[int, int]:
        """The replicates and their years, given the defaults. Supplied ones are all used."""
        if supplied := self.supplied(case):
            replicates, years = supplied.replicates, len(supplied.years(self.water_year_start))
        return self.replicates or replicates, self.years or years

    def first_year(self, case: Case) -> int:
        supplied = self.supplied(case)
        return supplied.years(self.water_year_start)[0].number if supplied else FIRST_YEAR

    def fragments(self, case: Case) -> Fragments | None:
        if self.fragments_from != OWN_RECORD:
            return case.attached.get("fragments_from")
        with under("fragments_from"):
            return Fragments(case.record)

    def check_climate(self, case: Case, wanted: Collection[str] = ()) -> list[str]:
        """`wanted` are the variables that must be generated beside rain."""
        history, record = self.history(case), case.record
        try:
            warnings = history.check()
        except SettingsError as error:
            raise SettingsError(f"catchment '{record.name}': {error.problem}") from None
        if supplied := self.supplied(case):
            warnings += self._check_supplied(supplied, record.name)
        for name in sorted({*wanted} - {*history.weather, *(supplied.series if supplied else ())}):
            if name != "temperature_range":
                record.get(name)
                problem = f"catchment '{record.name}' has no {name} in some month of the year"
                raise SettingsError(f"{problem}, so it cannot be generated; give a longer record")
        fragments = self.fragments(case)
        return warnings + (fragments.warnings() if fragments else [])

    def _check_supplied(self, supplied: Supplied, catchment: str) -> list[str]:
        supplied.place_of(catchment)
        if not (years := supplied.years(self.water_year_start)):
            problem = "it holds no whole water year; give longer ones, or another water_year_start"
            raise SettingsError(problem, "replicates_from")
        for key, most in (("replicates", supplied.replicates), ("years", len(years))):
            if (getattr(self, key) or 0) > most:
                raise SettingsError(f"replicates_from has only {most:,}; use no more", key)
        few = f"with only {supplied.replicates} replicates, a gate may fail by chance"
        warnings = [few] * (supplied.replicates < ADVISED_REPLICATES and self.kind != "rainfall")
        spare = supplied.days - sum(len(year.steps) for year in years)
        return warnings + [
            f"{spare} supplied days lie outside whole water years, and are not used"
        ] * bool(spare)

    def check_together(self, cases: Sequence[Case]) -> list[str]:
        if len(cases) == 1 or self.correlated is False:
            return []
        if supplied := self.supplied(cases[0]):
            if not supplied.catchments:
                problem = "it names no catchment, and the study has several"
                raise SettingsError(f"{problem}; add a catchment column", "replicates_from")
            return []
        if not self.sees_together(len(cases)):
            return []
        if len(cases) > _MOST_SITES:
            problem = f"at most {_MOST_SITES} catchments are generated together; name fewer"
            raise SettingsError(f"{problem} in `catchments`, or make this false", "correlated")
        shared = len(shared_years([self.history(case) for case in cases]))
        problem = f"the catchments share {shared} complete years; correlations need {LEAST_YEARS}"
        if shared < LEAST_YEARS and self.correlated:
            raise SettingsError(f"{problem}; use longer records, or make this false", "correlated")
        return [f"{problem}, so their droughts are independent"] * (shared < LEAST_YEARS)

    def climate_layout(self, site_dim: str) -> Layout:
        return {"generator_fit": Variable((site_dim,), "1", "the fitted generator, as JSON", "str")}

    def fit_generator(self, case: Case, results: Results) -> None:
        histories = self._histories(case)
        results.write("generator_fit", fit_climate(histories, self._method(histories)).to_json())

    def _streams(
        self,
        case: Case,
        climate: Climate,
        replicates: Sequence[int],
        wanted: Mapping[str, Collection[str]],
        first_year: int,
    ) -> WeatherStream:
        keys = case.seed, self.stream, replicates
        if supplied := self.supplied(case):
            given = supplied.stream(climate.sites, replicates, self.water_year_start)
            return WeatherStream(given, climate, *keys, wanted)
        return WeatherStream(RainStream(climate, *keys, (), first_year), climate, *keys, wanted)

    def weather(
        self,
        case: Case,
        results: Results,
        replicates: np.ndarray,
        wanted: Mapping[str, Collection[str]],
        fragments: Mapping[str, Fragments] | None = None,
        scenarios: Sequence[Scenario] = (),
        set_size: int | None = None,
        first_year: int | None = None,
    ) -> Replicates:
        """Lanes that run through the replicates under each scenario in turn, at the `wanted` sites.

        With a `set_size`, each so many replicates have a generator that is drawn anew.
        """
        fitted = Climate.from_json(str(results.read("generator_fit")))
        histories = {history.site: history for history in self._histories(case)}
        count = len(replicates) * max(len(scenarios), 1)
        lanes = np.minimum(np.arange(padded(count)), count - 1)
        of_lanes, places, streams = replicates[lanes % len(replicates)], np.zeros_like(lanes), []
        sets, width = of_lanes // (set_size or np.inf), 0
        for number in np.unique(sets).astype(int).tolist():
            climate, every = fitted, tuple(histories.values())
            if set_size:
                key = case.seed, self.stream, number
                climate = redraw_climate(fitted, every, self._method(every), *key)
            own, inverse = np.unique(of_lanes[sets == number], return_inverse=True)
            places[sets == number], width = width + inverse, width + padded(len(own))
            year = self.first_year(case) if first_year is None else first_year
            streams.append(self._streams(case, climate, own.tolist(), wanted, year))
        if len(streams) == 1 and (places[:count] == np.arange(count)).all():
            places = np.arange(len(places))  # spare lanes may have any weather
        splitters = {
            site: Splitter(own, case.seed, self.stream, site, of_lanes.tolist())
            for site, own in (fragments or {}).items()
        }
        changes = Changes(scenarios, lanes // len(replicates)) if len(scenarios) > 1 else None
        heavy = {site: heavy_depth(histories[site].rain) for site in wanted}
        return Replicates(streams, places, self.water_year_start, heavy, changes, splitters)

    # Validation

    def statistics(self, cases: Sequence[Case]) -> dict[str, Statistic]:
        """Those that any of the cases can be judged by."""
        return statistics_of({group for case in cases for group in self._groups(case)})

    def _groups(self, case: Case) -> set[str]:
        """Told from the columns alone, so that it is quick for a thousand catchments."""
        columns = {*case.record.series}
        optional = {
            "pet": columns & {"pet", "pan"},
            "temperature": columns & {"temperature", "tmin"},
            "fragments": self.fragments(case),
            "sites": case.group and self.correlated is not False,
        }
        return {"rain", *(group for group, applies in optional.items() if applies)}

    def observed_statistics(self, case: Case) -> dict[str, Floats]:
        histories = self._histories(case)
        site = [history.site for history in histories].index(case.record.name)
        linked = self._are_linked(histories)
        found = observed_statistics(*((histories, site) if linked else ([histories[site]], 0)))
        fragments = self.fragments(case)
        return found | ({name: v[0] for name, v in fragments.bursts().items()} if fragments else {})

    def judged_years(
        self,
        case: Case,
        results: Results,
        replicates: range,
        years: int,
        also: Collection[str] = (),
    ) -> tuple[Iterator[dict[str, Floats]], Validation]:
        """The site's weather by years. The first as many as the record has are judged."""
        histories, site = self._histories(case), case.record.name
        sites = [h.site for h in histories] if self._are_linked(histories) else [site]
        wanted = {name: {*GROUPS, *also} if name == site else set() for name in sites}
        fragments = self.fragments(case)
        divided = {site: fragments} if fragments and also else {}
        weather = self.weather(case, results, np.array(replicates), wanted, divided)
        validation = Validation(sites, site, len(replicates), self.water_year_start)
        if fragments:
            splitter = Splitter(fragments, case.seed, self.stream, site, replicates)
            validation.others |= fragments.bursts(splitter)
        judged = len(self.history(case).years)

        def each_year() -> Iterator[dict[str, Floats]]:
            for index in range(-WARM_UP_YEARS, years):
                year, drawn = weather.next_year()
                if 0 <= index < judged:
                    validation.add(year, drawn)
                if index >= 0:
                    yield drawn[site]

        return each_year(), validation
