"""From a job to its tasks, and what a rerun keeps."""
