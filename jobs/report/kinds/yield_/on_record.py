"""The record's own answers, drawn beside those of generated replicates as long."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.studies.reservoir_yield.labels import AXIS_TITLES, axis_text
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import evenly_chosen
from gilgai.jobs.report.kinds.yield_.curves import SEARCHES
from gilgai.jobs.report.panels.base import Plot, SiteResults

_MOST_COLUMNS = 8


def plot_three_ways(results: xr.Dataset, name: str) -> Figure:
    """Of one reservoir, at the highest reliability."""
    _, title, given = SEARCHES[name]
    chosen = evenly_chosen(results.sizes[given], _MOST_COLUMNS)

    def shown(suffix: str) -> np.ndarray:
        found = results[f"{name}_{suffix}"].load().sortby([given, "reliability"])
        found = found.isel({"reliability": -1, given: chosen})
        return np.where(np.isfinite(found), found, np.nan)

    figure, axes = drawing.new_plot(AXIS_TITLES[given], title, height=3.4)
    places = np.arange(len(chosen))
    (low, median, high), (first, second) = shown("at_record_length"), shown("by_half")
    if np.isfinite(median).any():
        label = "generated 5-95%"
        axes.bar(places, high - low, 0.6, low, color=drawing.SKY, alpha=0.35, label=label)
        axes.hlines(median, places - 0.3, places + 0.3, drawing.BLUE, label="generated median")
    marks = {
        "gauged flow": (shown("from_gauge"), -0.18, "o", drawing.BLACK),
        "recorded rain": (shown("from_recorded_rain"), -0.06, "D", drawing.RED),
        "first half": (first, 0.08, "<", drawing.GREY),
        "second half": (second, 0.18, ">", drawing.GREY),
    }
    for label, (values, offset, marker, colour) in marks.items():
        if np.isfinite(values).any():
            axes.plot(places + offset, values, marker, color=colour, label=label)
    amounts = np.sort(results[given].values)[chosen]
    axes.set_xticks(places, [axis_text(given, amount) for amount in amounts])
    axes.use_sticky_edges = False
    axes.set(xlim=(-0.7, len(places) - 0.3), ylim=(0, None))
    drawing.add_legend(axes, 3)
    return figure


def three_ways(site: SiteResults) -> Iterator[Plot]:
    for name, search in SEARCHES.items():
        modelled = site.results.get(f"{name}_from_recorded_rain")
        if modelled is None or not np.isfinite(modelled).any():
            continue
        what = f"The {search.noun} from the record, and from generated weather"
        reliability = axis_text("reliability", float(site.results["reliability"].max()))
        caption = (
            f"{what}, at a reliability of {reliability} over {int(site.results['record_length'])} "
            "years. The record is one run among many that might have been, so it should usually "
            "lie within the range. The halves are of the gauged flow if there is any."
        )
        yield Plot(f"{name}_three_ways", plot_three_ways(site.results, name), what, caption)
