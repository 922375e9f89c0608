"""Rain from a Markov chain of days, which may be nested in months and years."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gilgai.ensemble.generators.fitted import FittedGenerator, WeatherFit
from gilgai.ensemble.generators.history import History, shared_totals
from gilgai.ensemble.generators.rain import multi_site
from gilgai.ensemble.generators.rain.days import fit_days
from gilgai.ensemble.generators.rain.draws import draw_parameters
from gilgai.ensemble.generators.rain.generator import FitOptions, RainGenerator
from gilgai.ensemble.generators.rain.nesting import Nesting, fit_persistent_years
from gilgai.ensemble.generators.rain.recent import RecentRain
from gilgai.ensemble.generators.rain.stream import RainStream, pilot_stream
from gilgai.ensemble.generators.rain.tail import fit_tail
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.kernels.memory import Floats

_PILOT_YEARS = 400  # the pilot's sampling error biases every replicate alike, so it is long
_PILOT_WARM_UP_YEARS = 10


@dataclass(frozen=True)
class MarkovChain(RainGenerator):
    """A day is dry, or in one of the wet classes. With one class, it is the two-state chain."""

    class_lower_bounds_mm: tuple[float, ...]
    nestings: tuple[Nesting, ...] = ()  # from the shortest period

    @functools.lru_cache(maxsize=4)  # noqa: B019 (generators last as long as the process)
    def fit(self, histories: tuple[History, ...], options: FitOptions) -> WeatherFit:
        generators = []
        for history in histories:
            days = fit_days(history, self.class_lower_bounds_mm, options.two_exponentials)
            generators.append(FittedGenerator(history.site, days))
        fit = WeatherFit(tuple(generators), histories[0].first_month)
        if options.correlated and len(histories) > 1:
            fit = self._correlated(fit, histories)
        if self.nestings:
            fit = self._nested(fit, histories, _PILOT_YEARS)
        return _with_tails(fit, histories) if options.extreme_tail else fit

    def _correlated(self, fit: WeatherFit, histories: Sequence[History]) -> WeatherFit:
        targets = multi_site.observed_correlations(histories)
        fit = multi_site.with_correlations(fit, targets)
        if not self.nestings:
            return fit
        # Nesting changes the correlations of depths a little, so the targets make up for it.
        nested = self._nested(fit, histories, _PILOT_YEARS // 10 + 1)
        targets[1] += targets[1] - multi_site.generated_correlations(nested)
        return multi_site.with_correlations(fit, targets)

    def _nested(self, fit: WeatherFit, histories: Sequence[History], years: int) -> WeatherFit:
        shared = shared_totals(histories) if fit.daily_correlations else None
        stream, totals = pilot_stream(fit, _PILOT_WARM_UP_YEARS), []
        for _ in range(years):
            stream.next_rain()
            totals.append(stream.totals.copy())
        pilot = np.transpose(totals, (1, 3, 0, 2)).reshape(len(histories), -1, 12)
        generators = list(fit.generators)
        for nesting in self.nestings:
            generators, pilot = nesting(generators, histories, pilot, shared)
        return replace(fit, generators=tuple(generators))

    def stream(
        self, fit: WeatherFit, histories: Sequence[History], seeds: ReplicateSeeds, first_year: int
    ) -> RainStream:
        return RainStream(fit, seeds, first_year, self._draws(fit, histories, seeds))

    def continuation(
        self,
        fit: WeatherFit,
        histories: Sequence[History],
        seeds: ReplicateSeeds,
        recent: RecentRain,
    ) -> RainStream:
        return RainStream(fit, seeds, recent.year, self._draws(fit, histories, seeds), recent)

    def _draws(
        self, fit: WeatherFit, histories: Sequence[History], seeds: ReplicateSeeds
    ) -> Floats | None:
        return draw_parameters(fit, histories, seeds, fit_persistent_years in self.nestings)


def _with_tails(fit: WeatherFit, histories: Sequence[History]) -> WeatherFit:
    generators = []
    for site, history in enumerate(histories):
        stream = pilot_stream(fit, _PILOT_WARM_UP_YEARS)
        pilot = (stream.next_rain()[1][site] for _ in range(_PILOT_YEARS))
        tail = fit_tail(history.rain[history.used_days], pilot)
        generators.append(replace(fit.generators[site], tail=tail))
    return replace(fit, generators=tuple(generators))
