"""The report of a `simulate` study, whose few chosen members would show no trend in a score."""

from gilgai.jobs.report.panels import plain
from gilgai.jobs.report.panels.base import Report

REPORT = Report(plain.summary, plain.RUNS)
