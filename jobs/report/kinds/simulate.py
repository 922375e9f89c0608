"""The report of a `simulate` study, whose few chosen members would show no trend in a score."""

from gilgai.jobs.report.kinds import RUNS, plain_summary
from gilgai.jobs.report.panels import Report

REPORT = Report(plain_summary, RUNS)
