"""Which results in a store are a queued job's own."""

import json

from gilgai.jobs.errors import JobError
from gilgai.jobs.queue.control import Queue
from gilgai.storage.store.store import Store


def store_of_job(queue: Queue, job_id: str) -> Store:
    """It shows only the job's own studies, and refuses once another job has overwritten them."""
    job = queue.status(job_id)
    try:
        fingerprints = json.loads(queue.database.fingerprints_of(job_id).read_bytes())
    except (FileNotFoundError, ValueError):
        fingerprints = None
    if not fingerprints:  # whatever the store holds is another's
        raise JobError(f"job {job_id} is {job['state']} and has no results; see its status")
    store = Store(job["store"])
    store.fingerprints = fingerprints
    return store
