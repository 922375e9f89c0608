"""What the reports of predictions for a site with no gauge share."""

import numpy as np

from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels import Panels, Plot, SiteResults, rounded


def _points(site: SiteResults) -> np.ndarray | None:
    """None where a long gauge leaves no band, or where release 0.1.0 stored none."""
    if "mean_runoff_quantiles" not in site.results:
        return None
    points = site.results["mean_runoff_quantiles"].values
    return points if points[-1] > points[0] else None


def band_in_words(site: SiteResults) -> str:
    if (points := _points(site)) is None:
        return ""
    low, median, high = map(rounded, points)
    return f" Its mean runoff is put at {median} mm a year, with a 5-95% band of {low} to {high}."


def volume_band(site: SiteResults) -> Panels:
    if (points := _points(site)) is None:
        return
    means = np.sort(site.results["ensemble_mean_runoff"].values)
    figure, axes = drawing.new_plot("mean runoff, mm/year", "chance of less", width=drawing.HALF)
    axes.axvspan(points[0], points[-1], color=drawing.SKY, alpha=0.25, lw=0, label="5-95%")
    shares = (np.arange(len(means)) + 0.5) / len(means)
    axes.plot(means, shares, "o", markersize=3, color=drawing.BLUE, label="sets")
    axes.set_xlim(left=0)
    drawing.add_legend(axes)
    what = "The long-term mean runoff of each set that later studies take"
    yield Plot("volume_band", figure, what, f"{what}. All are equally likely.")
