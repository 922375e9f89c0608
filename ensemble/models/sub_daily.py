"""What models with a step of their own choosing share."""

from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.settings import in_unit, one_of
from gilgai.ensemble.models.base import Model
from gilgai.ensemble.models.keys import ModelSettings
from gilgai.ensemble.timeseries.steps import DAY, HOUR, describe_step


def _divides_day(days: float) -> float:
    seconds = round(days * DAY)
    if not (seconds >= 1 and DAY % seconds == 0 and abs(days * DAY - seconds) <= 1e-3 * seconds):
        raise SettingsError(f'{days:g} days does not divide a day; give a step such as "15 min"')
    return seconds / DAY


Step = Annotated[float, AfterValidator(_divides_day), in_unit("day")]


class SubDailySettings(ModelSettings):
    step: Step | None = None
    output_step: Step | None = None
    daily_evaporation: Annotated[str, one_of("way to spread it", "cycle", "even")] = "cycle"


class SubDailyModel(Model):
    """By default it runs at the record's step, or hourly if that is longer, and gives its series
    at the record's step."""

    settings_type: ClassVar[type[ModelSettings]] = SubDailySettings
    needs_intensity = True

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        self.evaporation_follows_sun = settings.daily_evaporation == "cycle"
        self._step, self._output_step = (
            round((days or 0) * DAY) for days in (settings.step, settings.output_step)
        )
        if self._step and self._output_step % self._step:
            problem = f"make it a whole number of steps of {describe_step(self._step)}"
            raise SettingsError(problem, "output_step")

    def step_for(self, record_step: int) -> int:
        if self._step:
            return self._step
        spans = [DAY, self._output_step, record_step if DAY % record_step == 0 else 0]
        longest = min(record_step, HOUR)
        return next(step for step in range(longest, 0, -1) if not any(s % step for s in spans))

    def output_step_for(self, record_step: int) -> int:
        step, recorded = self.step_for(record_step), min(record_step, DAY)
        return self._output_step or (step if recorded % step or DAY % recorded else recorded)
