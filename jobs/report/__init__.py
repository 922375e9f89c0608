"""A store's report as one self-contained HTML page, and its figures for Python."""

from gilgai.jobs.report.page import write_report
from gilgai.jobs.report.plots import figures

__all__ = ["figures", "write_report"]
