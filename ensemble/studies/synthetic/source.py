"""The weather source: a catchment's synthetic weather, fitted to its record."""

import functools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gilgai.ensemble.core.errors import under
from gilgai.ensemble.core.layout import Layout, Results, Variable
from gilgai.ensemble.generators.fitted import WeatherFit
from gilgai.ensemble.generators.history import LEAST_YEARS, History, shared_years
from gilgai.ensemble.generators.rain.generator import FitOptions
from gilgai.ensemble.generators.rain.recent import RecentRain
from gilgai.ensemble.generators.rain.registry import GENERATORS
from gilgai.ensemble.generators.rain.supplied import SuppliedReplicates
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.generators.weather.companions import WeatherStream, with_companions
from gilgai.ensemble.generators.weather.fragments import Fragments, Splitter
from gilgai.ensemble.generators.weather.replicates import Replicates
from gilgai.ensemble.generators.weather.scenarios import Scenario, heavy_depth, scenario_lanes
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.synthetic.annual_rain import RainFindings
from gilgai.ensemble.studies.synthetic.keys import SAME_RECORD, WeatherKeys
from gilgai.ensemble.timeseries.years import driest_month

SECONDS_PER_GENERATED_DAY = 6e-9
ADVISED_REPLICATES = 200  # to judge by


def named_fragments(keys: WeatherKeys, site: Site) -> Fragments | None:
    """The sub-daily record that `fragments_from` names."""
    if keys.fragments_from != SAME_RECORD:
        return site.files.get("fragments_from")
    with under("fragments_from"):
        return Fragments(site.record)


class WeatherSource:
    """Studies with the same catchments, generator, period and `stream` see the same replicates."""

    def __init__(self, keys: WeatherKeys, site: Site, fragments: Fragments | None = None) -> None:
        self.keys, self.site, self.fragments = keys, site, fragments
        self.name = site.record.name
        self.supplied: SuppliedReplicates | None = site.files.get("replicates_from")
        self.generator = self.supplied or GENERATORS[keys.generator]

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
    def group(self) -> tuple[History, ...]:
        return tuple(map(self._history_of, self.site.group)) or (self.history,)

    @functools.cached_property
    def is_linked(self) -> bool:
        """Whether it is correlated with the rest of its group."""
        return self.keys.correlated is not False and len(shared_years(self.group)) >= LEAST_YEARS

    @functools.cached_property
    def histories(self) -> tuple[History, ...]:
        """Of the sites that are generated together with this one."""
        names = [history.site for history in self.group]
        share_a_dam = list(self.keys.sites(names)) != names
        return self.group if share_a_dam or self.is_linked else (self.history,)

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
        fragments: Mapping[str, Fragments],
        scenarios: Sequence[Scenario] = (),
        generator_sets: np.ndarray | None = None,
        first_year: int | None = None,
        stream: str | None = None,
        recent: RecentRain | None = None,
    ) -> Replicates:
        """Lanes that run through the replicates under each scenario in turn, at the `wanted` sites.

        `generator_sets` numbers the draw of the generator's parameters that each replicate has.
        With `recent` rain, they carry on from that.
        """
        fit = WeatherFit.from_json(str(results.read("generator_fit")))
        member, changes = scenario_lanes(scenarios, len(replicates))
        by_lane, stream = replicates[member], stream or self.keys.stream
        # Lanes that share a replicate share one draw of its weather.
        distinct, firsts, places = np.unique(by_lane, return_index=True, return_inverse=True)
        draws = None if generator_sets is None else generator_sets[firsts].tolist()
        seeds = ReplicateSeeds(self.site.seed, stream, distinct.tolist(), draws)
        if not changes and np.array_equal(distinct, replicates):
            places = np.arange(len(places))  # spare lanes may have any weather
        if recent:
            rain = self.generator.continuation(fit, self.histories, seeds, recent)
        else:
            year = self.first_year if first_year is None else first_year
            rain = self.generator.stream(fit, self.histories, seeds, year)
        weather = WeatherStream(rain, fit, seeds, wanted)
        lane_seeds = ReplicateSeeds(self.site.seed, stream, by_lane.tolist())
        splitters = {site: Splitter(days, lane_seeds, site) for site, days in fragments.items()}
        heavy = {h.site: heavy_depth(h.rain) for h in self.histories if h.site in wanted}
        mappings = {}
        if changes and changes.maps_quantiles:
            mappings = {h.site: changes.mapping(h.rain, h.months) for h in self.histories}
        return Replicates(weather, places, self.first_month, heavy, changes, splitters, mappings)


def fit_layout(site_dim: str) -> Layout:
    """What `fit` stores."""
    fit = Variable((site_dim,), "1", "the fitted generator, as JSON", "str")
    return {"generator_fit": fit} | RainFindings.layout(site_dim)


def water_year_layout(sources: Sequence[WeatherSource], site_dim: str) -> Layout:
    months = np.array([source.first_month for source in sources])
    text = "first month of the water year"
    return {"water_year_start": Variable((site_dim,), "1", text, "int64", months)}
