"""The words for a `yield` study's axes and answers."""

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.studies.reservoir_yield.variables import AT_DEMAND

AXIS_TITLES = {
    "storage_capacity": "capacity, ML",
    "demand": "demand, ML/year",
    "reliability": "reliability",
}
SUBJECTS = {
    "annual_yield": "yield in ML/year",
    "required_storage": "storage in ML",
    f"annual_reliability{AT_DEMAND}": "share of years met",
}


def axis_text(axis: str, value: float) -> str:
    return f"{100 * value:.6g}%" if axis == "reliability" else as_text(value)
