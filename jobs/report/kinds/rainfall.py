"""The report of a `rainfall` study."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.generators.checks.weather import OTHER_SITE
from gilgai.ensemble.studies.synthetic.rain_record import RainFindings, description
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import member_band, some_members
from gilgai.jobs.report.panels.base import Plot, SiteResults, Table, counted

_MOST_MEMBERS = 10_000


def summary(site: SiteResults) -> str:
    results, passed = site.results, site.results["passed"].values
    mean = results[["observed", "generated"]].sel(statistic="annual_mean")
    text = (
        f"The synthetic weather ({counted(results.sizes['member'], 'replicate')}) passes "
        f"{sum(passed == 1)} of {sum(passed >= 0)} checks against the record. Its rain averages "
        f"{as_text(mean['generated'])} mm a year, against {as_text(mean['observed'])} mm recorded."
    )
    if unjudged := int(np.isnan(passed).sum()):
        text += f" {counted(unjudged, 'other statistic')} could not be judged."
    if found := RainFindings.read(results):
        text += f" The record's {description(found)}."
    return text


def plot_months(results: xr.Dataset, statistic: str) -> Figure:
    """A monthly statistic of the replicates against the record's."""
    figure = drawing.new_figure(drawing.HALF)
    name = statistic.removeprefix("monthly_").replace("_", " ")
    axes = drawing.add_axes(figure, y=drawing.labelled(name, results[statistic]))
    months = results["calendar_month"].values
    values = some_members(results[statistic], _MOST_MEMBERS)
    low, _, high = member_band(values.values)
    axes.plot(months, results[f"observed_{statistic}"], "o", ms=4, c=drawing.BLACK, label="record")
    axes.plot(months, values.mean("member"), color=drawing.BLUE, label="generated", zorder=1.5)
    axes.fill_between(months, low, high, color=drawing.SKY, alpha=0.35, lw=0, label="5-95%")
    axes.set_xticks(months, list("JFMAMJJASOND"))
    axes.set_ylim(bottom=0)
    drawing.add_legend(axes)
    return figure


def seasons(site: SiteResults) -> Iterator[Plot]:
    for statistic in ("monthly_mean", "monthly_standard_deviation"):
        what = f"{site.results[statistic].long_name.capitalize()}, generated and recorded"
        caption = f"{what}. The line is the mean of the replicates."
        yield Plot(statistic, plot_months(site.results, statistic), what, caption)


def between_sites(site: SiteResults) -> Iterator[Table]:
    if OTHER_SITE not in site.results.dims:
        return
    names, header, columns = site.results[OTHER_SITE].values, ["other catchment"], []
    for scale in ("daily", "monthly", "annual"):
        generated = some_members(site.results[f"{scale}_site_correlation"], _MOST_MEMBERS)
        columns += [
            site.results[f"observed_{generated.name}"].values,
            generated.values.mean(axis=0),
        ]
        header += [f"{scale}, record", "generated"]
    pairs = zip(names, np.transpose(columns), strict=True)
    rows = [
        [str(name), *(f"{r:.3f}" for r in own)] for name, own in pairs if np.isfinite(own).any()
    ]
    if rows:
        yield Table("Correlations of rain with other catchments", header, rows)
