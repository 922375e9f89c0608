"""The report of a `sensitivity` study."""

from gilgai.jobs.report.kinds.sensitivity import indices, probes, surface
from gilgai.jobs.report.kinds.sensitivity.words import summary
from gilgai.jobs.report.panels.base import Panels
from gilgai.jobs.report.panels.failures import failed_members

PANELS: list[Panels] = [
    indices.bars,
    indices.pairs,
    indices.plane,
    probes.tornado,
    probes.series,
    surface.contours,
    failed_members,
]

__all__ = ["PANELS", "summary"]
