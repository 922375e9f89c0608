"""A perched water table on a slope of shallow soil."""

from gilgai.ensemble.models.perched.model import PerchedSlope

__all__ = ["PerchedSlope"]
