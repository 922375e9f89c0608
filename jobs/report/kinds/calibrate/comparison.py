"""A job's calibrations side by side."""

from collections.abc import Sequence

import numpy as np

from gilgai.jobs.report.panels.base import SiteResults, Table

_PERIODS = {"": "fitting", "validation_": "validation"}
_FORMATS = {"kge": ".3f", "nse": ".3f", "bias": "+z.1%"}
_MOST_ROWS = 60


def _rows(site: SiteResults) -> list[list[str]]:
    best, rows = site.results.isel(member=0), []
    about = [site.recipe.name, site.model_name, " and ".join(map(str, site.keys.objectives))]
    for prefix, period in _PERIODS.items():
        if f"{prefix}kge" in best:
            scores = [(float(best[prefix + name]), form) for name, form in _FORMATS.items()]
            cells = ["-" if np.isnan(score) else format(score, form) for score, form in scores]
            rows.append([site.name, period, *about, *cells])
    return rows


def compare_calibrations(sites: Sequence[SiteResults]) -> Table | None:
    """The best members' scores, if the sites are of two or more calibrations."""
    if len({site.recipe.name for site in sites}) < 2:
        return None
    rows = sorted((row for site in sites for row in _rows(site)), key=lambda row: row[:2])
    caption = "KGE and NSE are 1 for a perfect fit, and bias is the error in volume."
    if len({(s.keys.period, s.keys.validation_period, s.keys.warm_up_days) for s in sites}) > 1:
        caption += " The studies differ in their periods or warm-up, so they score different flows."
    if len(rows) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(rows):,} rows."
    header = ["catchment", "period", "study", "model", "fitted by", "KGE", "NSE", "bias"]
    return Table("The calibrations compared", header, rows[:_MOST_ROWS], caption)
