"""Limits on the steps of a run through a record, checked before memory is spent on them."""

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR, describe_step

MOST_HELD_STEPS = 30_000_000  # of a series that is held whole; 57 years of minutes
MOST_MODEL_STEPS = 100_000_000  # 190 years of minutes


def check_held_steps(catchment: str, count: int, step: int) -> None:
    if count > MOST_HELD_STEPS:
        raise SettingsError(
            f"{_size(catchment, count, step)}, past the limit of {MOST_HELD_STEPS:,} for a series; "
            "give the model a longer output_step, or use a shorter record"
        )


def check_model_steps(catchment: str, seconds: int, step: int) -> None:
    if (count := seconds // step) > MOST_MODEL_STEPS:
        raise SettingsError(
            f"{_size(catchment, count, step)}, past the limit of {MOST_MODEL_STEPS:,} for a run; "
            "give the model a longer step, or the study a shorter period"
        )


def _size(catchment: str, count: int, step: int) -> str:
    years = count * step / DAY / DAYS_PER_YEAR
    return (
        f"{years:.3g} years of catchment '{catchment}' are {count:,} steps of {describe_step(step)}"
    )
