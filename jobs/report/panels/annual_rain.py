"""The tests of a record's annual rain, in any study of synthetic weather."""

from collections.abc import Iterator

import numpy as np

from gilgai.ensemble.generators.checks.stationarity import SIGNIFICANCE
from gilgai.ensemble.generators.rain.persistence import LEAST_DECADAL_ODDS
from gilgai.ensemble.studies.synthetic.rain_record import RainFindings, chance_text, odds_text
from gilgai.jobs.report.panels.base import SiteResults, Table


def rain_tests(site: SiteResults) -> Iterator[Table]:
    if not (found := RainFindings.read(site.results)):
        return
    tests = [("persistence over decades", found.has_decadal_memory, "-", odds_text(found))]
    if not np.isnan(found.trend_p_value):  # years that are all alike cannot be tested
        trend = f"{found.trend:+z.1f}% a decade"
        step = f"{found.step:+z.0f}% from {found.step_year:.0f}"
        tests.append(("trend", found.has_trend, trend, chance_text(found.trend_p_value)))
        tests.append(("step", found.has_step, step, chance_text(found.step_p_value)))
    yield Table(
        "Has the record's annual rain been steady?",
        ["test", "result", "estimate", "evidence"],
        [[name, "found" if is_found else "not found", *rest] for name, is_found, *rest in tests],
        f"Persistence is found at odds of {LEAST_DECADAL_ODDS:g} to 1 or more, and the default "
        f"generator then reproduces it. A trend or step is found if p is under {SIGNIFICANCE:g}, "
        "allowing for persistence from year to year. Neither is generated.",
        [row for row, is_found in ((1, found.has_trend), (2, found.has_step)) if is_found],
    )
