"""Jones's (1969) factors between pan and potential evaporation."""

import dataclasses

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.timeseries.record import Record, Timeline
from gilgai.ensemble.timeseries.years import month_of, monthly_means
from gilgai.kernels.memory import Floats

_SOUTHERN_FACTORS = np.array([0.8, 0.8, 0.7, 0.7, 0.6, 0.6, 0.6, 0.6, 0.7, 0.7, 0.8, 0.8])


def pan_factors(record: Record, timeline: Timeline) -> Floats:
    """For each step of a timeline."""
    if (latitude := record.location.latitude) is None:
        raise SettingsError(
            f"catchment '{record.name}' has no latitude, which sets the seasons of the pan "
            "factors; add it in degrees north, as latitude = -37.7"
        )
    return _SOUTHERN_FACTORS[(month_of(timeline.times) + 6 * (latitude > 0)) % 12]


def monthly_mean_pan(record: Record) -> Floats:
    """On the record's source. A month with no reading takes the mean of its namesakes."""
    months, pan = record.source.times.astype("datetime64[M]"), record.series["pan"]
    elapsed, of_year = (months - months[0]).astype(int), month_of(months)
    in_month = monthly_means(elapsed, pan)[elapsed]
    means = np.where(np.isnan(in_month), monthly_means(of_year, pan)[of_year], in_month)
    if np.isnan(means).any():
        month = record.source.at(int(np.argmax(np.isnan(means)))).item().strftime("%B")
        problem = f"catchment '{record.name}' has no pan reading in any {month}"
        raise SettingsError(f'{problem}; add some, or give it fill = {{ pan = "interpolate" }}')
    return means


def needs_pan(record: Record) -> bool:
    return "pan" in record.series and "pet" not in record.series


def with_pet_from_pan(record: Record) -> Record:
    pet = monthly_mean_pan(record) * pan_factors(record, record.source)
    return dataclasses.replace(record, series={**record.series, "pet": pet})
