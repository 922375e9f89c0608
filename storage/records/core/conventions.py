"""What a file says of how its values relate to its stamps, and to each other."""

from dataclasses import dataclass, field

from gilgai.storage.records.core.table import Facts, Flags, Floats, Notes


@dataclass
class Copied:
    """What a cleaned copy keeps of its record, besides the usual facts."""

    day_start: int = 0  # seconds after midnight
    solar_noon: int | None = None  # likewise
    accepted: list[str] = field(default_factory=list)
    steps: dict[str, int] = field(default_factory=dict)  # of variables that were spread, in seconds
    filled: Flags | None = None  # `rain_filled`, by row
    shares: Floats | None = None  # `rain_share`, by row


@dataclass
class Conventions(Facts):
    """The facts of a file that describes its own series. Columns go by their index."""

    stamps_end_days: bool = False  # as `stamps_end_steps`, for steps of a day or more
    is_in_utc: bool = False  # said only of steps shorter than a day
    differenced: set[int] = field(default_factory=set)  # running totals that are now amounts
    copied: Copied | None = None
    notes: Notes = field(default_factory=Notes)


def conventions_of(facts: Facts) -> Conventions:
    return facts if isinstance(facts, Conventions) else Conventions(**vars(facts))
