"""Hillslope planes and channels, after IHDM4 (Beven, Calver and Morris 1987)."""

from gilgai.ensemble.models.hillslope.model import Hillslope

__all__ = ["Hillslope"]
