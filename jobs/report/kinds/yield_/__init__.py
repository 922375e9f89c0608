"""The report of a `yield` study."""

from gilgai.jobs.report.kinds.yield_ import climates, curves, on_record, operation
from gilgai.jobs.report.kinds.yield_.words import summary
from gilgai.jobs.report.panels.base import Panels

PANELS: list[Panels] = [
    operation.outlook,
    curves.curves,
    on_record.three_ways,
    climates.scenarios,
    climates.stress_map,
    curves.sources_of_spread,
    operation.behaviour,
    operation.worst_drought,
    curves.cross_checks,
]

__all__ = ["PANELS", "summary"]
