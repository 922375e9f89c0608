"""The errors that storage raises for input that a user can correct."""


class StorageError(ValueError):
    """A record or store cannot be used. The message names the place and the remedy."""


class AbsentFlowError(StorageError):
    """A key speaks of a flow column that the record lacks."""


def absent_column(variable: str, message: str) -> StorageError:
    return (AbsentFlowError if variable == "flow" else StorageError)(message)
