"""The service's figures for Prometheus. They name no owner or job, so any token may read them."""

import datetime
import shutil
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gilgai.jobs.queue.control import Queue
from gilgai.jobs.queue.status import ENDED
from gilgai.jobs.service.downloads import Downloads


class Metrics(Collector):
    def __init__(self, queue: Queue, downloads: Downloads) -> None:
        self._queue, self._downloads = queue, downloads

    def collect(self) -> Iterator[Metric]:
        database, overview = self._queue.database, self._queue.overview()
        rows = database.query(
            "SELECT state, count(*) AS count, min(submitted) AS oldest FROM jobs GROUP BY state"
        )
        by_state = {row["state"]: row for row in rows}
        jobs = GaugeMetricFamily("gilgai_jobs", "Jobs in the queue's list.", labels=["state"])
        for state in ("queued", "running", *ENDED):
            jobs.add_metric([state], by_state[state]["count"] if state in by_state else 0)
        yield jobs
        age = 0.0
        if "queued" in by_state:
            submitted = datetime.datetime.fromisoformat(by_state["queued"]["oldest"])
            age = (datetime.datetime.now(datetime.UTC) - submitted).total_seconds()
        for name, meaning, value in [
            ("oldest_queued_job_age_seconds", "Time since it was submitted.", age),
            ("budget_cores", "The budget of cores.", overview["cores"]),
            ("used_cores", "Cores given to running jobs.", overview["cores_in_use"]),
            ("draining", "1 if no job may start.", overview["draining"]),
            (
                "exports",
                "Exports and reports being written.",
                sum(self._downloads.writing.values()),
            ),
            (
                "disk_free_bytes",
                "Free space in GILGAI_HOME.",
                shutil.disk_usage(database.home).free,
            ),
        ]:
            yield GaugeMetricFamily(f"gilgai_{name}", meaning, value)
