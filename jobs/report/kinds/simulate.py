"""The report of a `simulate` study, whose few chosen members would show no trend in a score."""

from gilgai.ensemble.studies.scenarios.changes import RELATIVE_CHANGE
from gilgai.jobs.report.kinds import RUNS, plain_summary
from gilgai.jobs.report.panels import Report, SiteResults, changes


def summary(site: SiteResults) -> str:
    text = plain_summary(site)
    if not site.keys.scenarios:
        return text
    shares = site.results[f"mean_runoff{RELATIVE_CHANGE}"]
    sentences = changes.changes_in_words(site, shares, "the mean runoff")
    return f"{text}\n{' '.join(sentences)} Figures that name no scenario are of the baseline."


REPORT = Report(summary, [changes.definitions, changes.runoff_changes, *RUNS])
