"""The members that did not finish."""

from collections.abc import Iterator

import numpy as np

from gilgai.ensemble.core.answer import flag_names, parameter_text
from gilgai.jobs.report.panels.base import SiteResults, Table
from gilgai.kernels.contract import STATUS

_MOST_ROWS, _MOST_PARAMETERS = 10, 6


def failed_members(site: SiteResults) -> Iterator[Table]:
    results = site.results.isel(scenario=0, missing_dims="ignore")
    status, reasons = results["status"].values, flag_names(results["status"])
    failed = np.flatnonzero(status != STATUS.done)
    if not failed.size:
        return
    codes, counts = np.unique(status[failed], return_counts=True)
    # Every reason gets its share of the rows.
    shown = np.concatenate([np.flatnonzero(status == c)[: _MOST_ROWS // len(codes)] for c in codes])
    paths = [*map(str, results.filter_by_attrs(role="parameter"))][:_MOST_PARAMETERS]
    rows = []
    for member in (results.isel(member=index) for index in shown):
        days = float(member.get("failure_time", np.nan))
        rows.append(
            [
                str(int(member["member"])),
                reasons[int(member["status"])].replace("_", " "),
                "-" if np.isnan(days) else f"{days:,.2f}",
                ", ".join(f"{path} = {parameter_text(member[path])}" for path in paths) or "-",
            ]
        )
    tally = (f"{n:,} {reasons[c].replace('_', ' ')}" for c, n in zip(codes, counts, strict=True))
    caption = f"{len(failed):,} of {len(status):,} members failed: {', '.join(tally)}. "
    caption += "They are left out of the figures, which may narrow the spread."
    if len(shown) < len(failed):
        caption += f" Only {len(shown)} are listed."
    yield Table(
        "Failed members", ["member", "reason", "days into run", "parameters"], rows, caption
    )
