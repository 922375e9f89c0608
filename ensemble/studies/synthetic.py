"""What studies of synthetic rain share."""

from typing import Annotated

import numpy as np
from pydantic import Field

from gilgai.ensemble import climate
from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.layout import Layout, Results, Variable
from gilgai.ensemble.record import Record
from gilgai.ensemble.settings import Count, Names, one_of
from gilgai.ensemble.steps import DAY
from gilgai.ensemble.studies.base import Case, Study
from gilgai.kernels.memory import Floats

Years = Annotated[Count, Field(le=1_000_000)]

SECONDS_PER_GENERATED_DAY = 6e-9
_TRIAL_YEARS = 200


def recorded_rain(record: Record) -> tuple[Floats, np.datetime64]:
    """Daily rain and its first day, for a generator to learn from. Filled days are left out."""
    filled = record.get("rain_filled") > 0 if "rain_filled" in record.series else False
    rain = np.where(filled, np.nan, record.unbroken("rain"))
    return rain, record.timeline.at(0).astype("datetime64[D]")


class SyntheticStudy(Study):
    """Studies with the same generator, period and `stream` see the very same replicates."""

    generator: Annotated[str, one_of("generator", *climate.GENERATORS)] = climate.GENERATORS[0]
    stream: str = "default"
    keep: Names = ()

    def within_period(self, case: Case) -> Record:
        """The record by days, whatever the model's step."""
        record = case.record.resampled(DAY)
        return record.cut(record.steps_in(self.period, "period"))

    def trial(self) -> Study | None:
        years = min(getattr(self, "years", None) or _TRIAL_YEARS, _TRIAL_YEARS)
        return self.model_copy(update={"years": years, "keep": ()})

    def check_rain(self, case: Case) -> list[str]:
        record = recorded_rain(self.within_period(case))
        try:
            return climate.check_record(*record)
        except SettingsError as error:
            raise SettingsError(f"catchment '{case.record.name}': {error.problem}") from None

    def generator_layout(self) -> Layout:
        long_name = "the fitted rainfall generator, as JSON"
        return {"generator_fit": Variable((self.site_dim,), "1", long_name, "str")}

    def fit_generator(self, case: Case, results: Results) -> None:
        fitted = climate.fit_generator(self.generator, *recorded_rain(self.within_period(case)))
        results.write("generator_fit", fitted.to_json())

    def rain_stream(
        self, case: Case, replicates: list[int], results: Results
    ) -> climate.RainStream:
        fitted = climate.Generator.from_json(str(results.read("generator_fit")))
        return climate.RainStream(fitted, case.seed, self.stream, case.record.name, replicates)
