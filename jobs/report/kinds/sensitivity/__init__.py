"""The report of a `sensitivity` study."""

from gilgai.jobs.report.kinds.sensitivity import indices, probes, surface, words
from gilgai.jobs.report.panels import parameters, verdicts
from gilgai.jobs.report.panels.base import Panels, Report

_INDICES: list[Panels] = [indices.bars, indices.pairs, indices.plane]
_PROBES: list[Panels] = [probes.tornado, probes.series, surface.contours]
REPORT = Report(words.summary, [*_INDICES, *_PROBES, parameters.failed_members, verdicts.weather])
