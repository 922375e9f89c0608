"""`rainfall`: generate replicates of daily rain, and judge them against the record."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble import climate
from gilgai.ensemble.answer import Answer, figure
from gilgai.ensemble.inflow import calendar_years, synthetic_timeline
from gilgai.ensemble.keeping import Keeper, Series, choose_series, series_layout
from gilgai.ensemble.layout import Layout, Results, Variable, coordinate, status_variable
from gilgai.ensemble.models.base import Output
from gilgai.ensemble.studies.base import Case, Members
from gilgai.ensemble.studies.synthetic import (
    SECONDS_PER_GENERATED_DAY,
    SyntheticStudy,
    Years,
    recorded_rain,
)
from gilgai.kernels.contract import STATUS

if TYPE_CHECKING:
    import xarray

_BY_MEMBER, _BY_STATISTIC = ("catchment", "member"), ("catchment", "statistic")
_MOST_LANES = 64
# The variables of the validation table, each a field of `climate.Verdict`.
_VERDICT = {
    "observed": "statistic of the record; of a monthly one, in the worst month",
    "generated": "mean statistic of the replicates",
    "lower": "2.5% point of the replicates",
    "upper": "97.5% point of the replicates",
    "error": "error of the replicates' mean, in error_units",
    "gate": "greatest error that passes, in error_units",
    "passed": "1 if the gate was passed, 0 if not, NaN if the record is too short to say",
}


class Rainfall(SyntheticStudy):
    replicates: Members = 200
    years: Years | None = None  # by default, as many as the record has

    @property
    def stages(self) -> tuple[str, ...]:
        return ("prepare", "map", "reduce")

    @property
    def main_variable(self) -> str:
        return self.keep[0] if self.keep else "error"

    def _series(self) -> list[Series]:
        return choose_series(self.keep, {"rain": Output("synthetic rain")})

    def _recorded_years(self, case: Case) -> int:
        return climate.complete_years(*recorded_rain(self.within_period(case)))

    def _years(self, case: Case) -> tuple[int, int]:
        """The years of each replicate to judge, and to generate."""
        recorded = self._recorded_years(case)
        judged = min(self.years or recorded, recorded)
        return judged, (self.years or recorded) if self.keep else judged

    def check(self, case: Case) -> list[str]:
        warnings = self.check_rain(case)
        if self._years(case)[0] < self._recorded_years(case):
            warnings.append(
                "replicates are shorter than the record, so their spreads and minima are not "
                "strictly comparable with it"
            )
        if self.replicates < 200:
            warnings.append("with fewer than 200 replicates, a gate may fail by chance")
        return warnings

    def member_count(self, cases: Sequence[Case]) -> int:
        return self.replicates

    def seconds_per_member(self, case: Case) -> float:
        return (self._years(case)[1] + climate.WARM_UP_YEARS) * 365 * 3 * SECONDS_PER_GENERATED_DAY

    def task_members(self, case: Case, wanted: int) -> int:
        return min(wanted, _MOST_LANES if self.keep else 16 * _MOST_LANES)

    def layout(self, cases: Sequence[Case]) -> Layout:
        timelines = [synthetic_timeline(self._years(case)[1]) for case in cases]
        layout = {
            "statistic": coordinate("statistic", list(climate.STATISTICS), "validation statistic"),
            "calendar_month": coordinate("calendar_month", np.arange(1, 13), "month of the year"),
            "status": status_variable(_BY_MEMBER),
            **self.generator_layout(),
            **series_layout(self._series(), _BY_MEMBER, timelines),
            **{name: Variable(_BY_STATISTIC, "1", text) for name, text in _VERDICT.items()},
            "worst_month": Variable(_BY_STATISTIC, "1", "month with the greatest error"),
        }
        for name, field in {"statistic_units": "units", "error_units": "error_units"}.items():
            units = np.array([getattr(about, field) for about in climate.STATISTICS.values()])
            layout[name] = Variable(("statistic",), "1", name.replace("_", " "), "str", units)
        for name, about in climate.STATISTICS.items():
            months = ("calendar_month",) if about.monthly else ()
            layout[name] = Variable((*_BY_MEMBER, *months), about.units, about.long_name)
            recorded = f"{about.long_name}, in the record"
            layout[f"observed_{name}"] = Variable(("catchment", *months), about.units, recorded)
        return layout

    def prepare(self, case: Case, results: Results) -> None:
        self.fit_generator(case, results)
        observed = climate.record_statistics(*recorded_rain(self.within_period(case)))
        for name, values in observed.items():
            results.write(f"observed_{name}", values)

    def map(self, case: Case, members: range, results: Results) -> None:
        judged, generated = self._years(case)
        timeline, stream = (
            synthetic_timeline(generated),
            self.rain_stream(case, [*members], results),
        )
        statistics = climate.RainStatistics(len(members))
        keeper = Keeper(self._series(), timeline, results)
        for _ in range(climate.WARM_UP_YEARS):
            stream.next_year()
        for index, year in enumerate(calendar_years(timeline)):
            number, rain = stream.next_year()
            if index < judged:
                statistics.add(number, rain)
            keeper.add(year.steps.start, {"rain": rain}, np.zeros(len(members), bool))
        for name, values in statistics.result().items():
            results.write(name, values)
        results.write("status", np.full(len(members), STATUS.done))

    def reduce(self, case: Case, results: Results) -> None:
        verdicts = climate.judge(
            {name: results.read(f"observed_{name}") for name in climate.STATISTICS},
            {name: results.read(name) for name in climate.STATISTICS},
        )
        for name, field in {**{name: name for name in _VERDICT}, "worst_month": "month"}.items():
            results.write(name, np.array([getattr(v, field) for v in verdicts], dtype=float))

    def answer(self, results: xarray.Dataset) -> Answer:
        rows, warnings = [], []
        for index, catchment in enumerate(results["catchment"].values):
            site = results.isel(catchment=index)
            passed = site["passed"].values
            moments = [
                figure(site[source].sel(statistic=name))
                for name in ("annual_mean", "annual_standard_deviation")
                for source in ("observed", "generated")
            ]
            rows.append([str(catchment), *moments, f"{sum(passed == 1)} of {sum(passed >= 0)}"])
            if failed := ", ".join(site["statistic"].values[passed == 0]):
                warnings.append(f"{catchment}: the synthetic rain fails the gates on {failed}")
        header = ["catchment", "recorded mean", "generated mean", "recorded sd", "generated sd"]
        title = f"annual rain from {self.generator}, mm"
        return Answer(title, [*header, "gates passed"], rows, warnings=warnings)
