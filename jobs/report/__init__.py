"""A store's report, as one self-contained HTML page."""

from gilgai.jobs.report.page import write_report

__all__ = ["write_report"]
