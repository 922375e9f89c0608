"""The report of a `yield` study."""

from gilgai.jobs.report.kinds._inflows import INFLOW
from gilgai.jobs.report.kinds.yield_ import climates, curves, on_record, operation, words
from gilgai.jobs.report.panels.base import Panels, Report
from gilgai.jobs.report.panels.plain import GROUND

_PANELS: list[Panels] = [
    operation.outlook,
    curves.curves,
    on_record.three_ways,
    climates.scenarios,
    climates.stress_map,
    curves.sources_of_spread,
    operation.behaviour,
    operation.worst_drought,
    curves.cross_checks,
    operation.series,
]
REPORT = Report(words.summary, [*_PANELS, *INFLOW, *GROUND])
