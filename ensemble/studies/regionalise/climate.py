"""The climate of a record, in two numbers that say much of how its river behaves."""

import numpy as np

from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.years import month_of, monthly_means
from gilgai.kernels.memory import Floats

CLIMATE = ("log_wetness", "rain_seasonality")
# Whichever a record has first says when its summer is.
_OF_SUMMER = ("pet", "pan", "temperature", "tmax")


def climate_of(record: Record) -> Floats:
    """The logarithms of mean rain and mean pet for each second, and the seasonality of the rain.

    That is the deviation of the months' mean rain over its mean, times its correlation with
    summer. So it is positive for a monsoon, and negative where rain falls in winter. What the
    record cannot tell is NaN.
    """
    months, rain = month_of(record.timeline.times), record.get("rain")
    summer = next((record.get(name) for name in _OF_SUMMER if name in record.series), rain * np.nan)
    pet = record.get("pet") if "pet" in record.series else rain * np.nan
    with quietly():
        by_month, warmth = monthly_means(months, rain), monthly_means(months, summer)
        seasonality = np.corrcoef(by_month, warmth)[0, 1] * by_month.std() / by_month.mean()
        rates = np.array([np.nanmean(rain), np.nanmean(pet)]) / record.timeline.step
        return np.r_[np.log(rates), seasonality]


def climate_indices(climates: Floats) -> Floats:
    """From each site's `climate_of`, its `CLIMATE`. One that any site lacks is zero for all.

    Wetness is rain over pet. If a site has no pet, it is rain over the mean of all the sites' rain.
    """
    log_rain, log_pet, seasonality = climates.T
    with quietly():
        log_demand = log_pet if np.isfinite(log_pet).all() else log_rain.mean()
        indices = np.column_stack([log_rain - log_demand, seasonality])
    return np.where(np.isfinite(indices).all(axis=0), indices, 0)
