"""The keys that say how to read a record's files."""

from pathlib import Path
from typing import Any

from gilgai.ensemble.core.settings import Settings


class ReaderKeys(Settings):
    """The keywords of `storage.read_record`, which checks them."""

    columns: dict[str, Any] | None = None
    units: dict[str, Any] | None = None
    steps: dict[str, Any] | None = None
    missing: Any = None
    fill: dict[str, Any] | None = None
    date_format: str | None = None
    day_starts_at: Any = None
    sheet: str | None = None
    drop_quality: Any = None
    shift_days: int | None = None
    running_totals: Any = None
    accept: Any = None


class RecordFile(ReaderKeys):
    """One of a catchment's files, with any keys that are for it alone."""

    file: Path
