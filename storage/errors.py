"""The error that storage raises for input that a user can correct."""


class StorageError(ValueError):
    """A record or store cannot be used. The message names the place and the remedy."""
