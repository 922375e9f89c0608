"""Limits on a record, well above real use: a century of 5-minute rain is 300 MB."""

from gilgai.storage.errors import StorageError

MOST_BYTES = 1_000_000_000  # of a file, packed or unpacked
MOST_COLUMNS, MOST_CELLS = 5000, 200_000_000
MOST_FILES = 20


def check_bytes(count: int) -> None:
    if count > MOST_BYTES:
        raise StorageError(
            f"it passes the limit of {MOST_BYTES / 1e6:,.0f} MB. Cut it down to one place, and the "
            "columns that are needed."
        )
