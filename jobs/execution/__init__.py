"""Running a plan's tasks, in this process or on a cluster."""
