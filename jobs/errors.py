"""Errors that end a command with a message in place of a traceback."""


class JobError(ValueError):
    """Bad input, found before any work starts. The message names the place and the remedy."""


class RunError(RuntimeError):
    """Work stopped part way. What was finished is kept, and running again resumes it."""
