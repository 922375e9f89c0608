"""Fitting the error models of a dam's catchments, which its generated inflow then carries."""

import numpy as np

from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.generators.runoff_errors.fitting import GaugeErrors, noise_weights
from gilgai.ensemble.generators.runoff_errors.model import ErrorModel, models_to_json
from gilgai.ensemble.generators.runoff_errors.months import MonthlyFlows
from gilgai.ensemble.network.inflow.days import days_of
from gilgai.ensemble.network.inflow.recorded import CatchmentFlows
from gilgai.ensemble.studies.inflows.runs import run_pilot
from gilgai.ensemble.studies.inflows.source import ERROR_FIT, InflowSource
from gilgai.ensemble.timeseries.years import whole_years
from gilgai.kernels.contract import STATUS

# The pilot's sampling error is shared by every replicate. At this size it is under 1% of the mean.
_PILOT_YEARS, _MOST_PILOT_SECONDS = 100, 3.0
_LEAST_PILOT_YEARS = 2000  # in all; a shorter pilot would add more error than it removes
_SAME_CLIMATE_SHARE = 0.9  # of the generator's years, that the model can run through


def fit_error_models(source: InflowSource, results: Results) -> None:
    """Store one for each catchment that has enough gauged flow. The generator must be fitted."""
    models: dict[str, ErrorModel] = {}
    parts = enumerate(source.recorded.parts)
    fitted = {n: part.errors for n, part in parts if not source.borrows_errors(n) and part.errors}
    if fitted:
        weights = noise_weights([part.errors for part in _with_neighbours(source) if part.errors])
        for index, errors in fitted.items():
            site, pilot = errors.gauge.site, _pilot(source, index, results)
            models[site] = _error_model(source, errors, weights[site], pilot)
    results.write(ERROR_FIT, models_to_json(models))


def _with_neighbours(source: InflowSource) -> list[CatchmentFlows]:
    """The catchments whose errors go together, in an order that is the same for each dam."""
    if source.keys.reservoir.inflow_from or len(source.weather.histories) == 1:
        return source.recorded.parts
    return [InflowSource(source.keys, site).recorded.parts[0] for site in source.site.group]


def _error_model(
    source: InflowSource, errors: GaugeErrors, weights: dict[str, float], pilot: MonthlyFlows | None
) -> ErrorModel:
    has_peaks, fitted_days = source.keys.resolves_peaks, 365 * len(source.weather.history.years)
    is_same_climate = errors.gauge.days.count >= _SAME_CLIMATE_SHARE * fitted_days
    if is_same_climate and source.weather.generator.is_fitted:
        return errors.model(weights, pilot, has_peaks, source.first_month)
    # This weather may differ from the gauge's on purpose, so its change in runoff is kept.
    wetness = pilot.mean(pilot.means) / errors.gauge.months.means.mean() if pilot else 1.0
    return errors.model(weights, None, has_peaks, source.first_month, wetness)


def _pilot(source: InflowSource, index: int, results: Results) -> MonthlyFlows | None:
    """One catchment's runoff from replicates that no member has, unless the model is too costly."""
    lanes, first_month = source.most_lanes, source.first_month
    each_year = source.lane_seconds(whole_years(1)) / len(source.sites)
    years = min(int(_MOST_PILOT_SECONDS / (lanes * each_year)), _PILOT_YEARS)
    if lanes * years < _LEAST_PILOT_YEARS:
        return None
    lanes, years = source.weather.available(lanes, years)
    days, sets = whole_years(years, first_month, source.weather.first_year), source.even_sets(lanes)
    run = run_pilot(source, index, sets, days, results)
    wetness, trickle = source.wetness(index, sets), source.recorded.parts[index].gauge.trickle
    with np.errstate(all="ignore"):  # a failed lane's may be anything
        parts = [
            MonthlyFlows.of(days_of(days, year), tile["inflow"][:, :lanes] / wetness, trickle)
            for year, tile in run
        ]
    months = MonthlyFlows.joined(parts)
    is_done = (run.finish()["status"] == STATUS.done) & np.isfinite(months.means).all(axis=0)
    return months.of_lanes(is_done) if is_done.any() else None
