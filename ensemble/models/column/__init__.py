"""The Richards soil column."""

from gilgai.ensemble.models.column.model import SoilColumn

__all__ = ["SoilColumn"]
