"""Setting a study's series beside the record that drove them."""

from typing import Any

import numpy as np
import xarray as xr

from gilgai.ensemble.running.design import Design
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.jobs.report.drawing.thinning import step_of
from gilgai.jobs.report.panels.base import SiteResults
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

_MEMBERS_AT_ONCE = 8


def _seconds(times: Any) -> Any:
    return times.astype("datetime64[s]").astype(np.int64)


def is_on_record(site: SiteResults) -> bool:
    """Whether its series are a model's on the record's dates, and not those of replicates."""
    return site.recipe.model is not None and "replicate" not in site.results.coords


def finished(site: SiteResults) -> xr.Dataset:
    """The members that finished, without the times that only other catchments have."""
    results = site.baseline
    results = results.isel(member=np.flatnonzero(results["status"].values == STATUS.done))
    if "time" in results.dims and is_on_record(site):
        return results.sel(time=recorded_span(site))
    return results


def recorded_span(site: SiteResults) -> slice:
    """From the first day of the site's record to the end of its last step."""
    first, last = site.record["time"].values[[0, -1]]
    step = int(site.record.attrs["step_seconds"])
    return slice(first.astype("datetime64[D]"), last + np.timedelta64(step - 1, "s"))


def has_recorded_rain(site: SiteResults) -> bool:
    model = site.recipe.built_model
    return is_on_record(site) and model is not None and "rain" in model.needs


def rain_in_steps(site: SiteResults, times: Any) -> Floats:
    """The recorded rain in each of a series' two or more steps."""
    record, step = site.parsed_record, step_of(times)
    edges = _seconds(times[0]) + step * np.arange(len(times) + 1)
    if step == DAY and edges[0] % DAY == 0:  # a date stands for the record's day
        edges += record.day_start
    source = record.source
    known = _seconds(source.at(0)) + source.step * np.arange(source.count + 1)
    fallen = np.append(0, np.nancumsum(record.get("rain")))
    return np.diff(np.interp(edges, known, fallen))


def rain_like(site: SiteResults, times: Any) -> xr.DataArray | None:
    """The recorded rain in a series' steps, if that is what the model was given."""
    if len(times) < 2 or not has_recorded_rain(site):
        return None
    return xr.DataArray(rain_in_steps(site, times), {"time": times}, attrs={"units": "mm"})


def rain_factors(site: SiteResults, members: xr.Dataset) -> Floats:
    """What the weather steps multiply the recorded rain by, in each of some members."""
    model, count = site.recipe.built_model, members["member"].size
    if not (model and model.weather_steps):
        return np.ones(count)
    stored = {
        path: site.results[path].sel(member=members["member"]).values.reshape(count)
        for path in model.parameters
        if path in site.results
    }
    values = Design(model, {}, search=False).complete(stored, count)
    return model.weather_steps.mean_rain_factor(values, site.parsed_record.location)


def rain_in_run(site: SiteResults) -> float:
    """All the recorded rain that the run was given, before `rain_factors`."""
    record = site.recipe.site(site.parsed_record).record
    return float(np.nansum(record.cut(record.steps_in(site.keys.period, "period")).get("rain")))


def at_flow_step(series: xr.DataArray, site: SiteResults, gather: Any = np.sum) -> xr.DataArray:
    """A series by time, gathered to the step at which flow was measured if that is longer."""
    source, times = site.parsed_record, series["time"].values
    step, measured = step_of(times), source.step_of("flow")
    if not 0 < step < measured or measured % step:
        return series
    origin = _seconds(source.source.at(0).astype("datetime64[D]")) + source.day_start
    skip, length = (origin - _seconds(times[0])) % measured // step, measured // step
    count = (len(times) - skip) // length
    if count < 2:
        return series
    whole = series.isel(time=slice(skip, skip + count * length))
    parts = [whole]
    if "member" in whole.dims:
        firsts = range(0, whole.sizes["member"], _MEMBERS_AT_ONCE)
        parts = [whole[first : first + _MEMBERS_AT_ONCE] for first in firsts]
    values = [gather(p.values.reshape(*p.shape[:-1], count, length), axis=-1) for p in parts]
    return whole.isel(time=slice(None, None, length)).copy(data=np.concatenate(values))
