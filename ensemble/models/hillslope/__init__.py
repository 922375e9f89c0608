"""Hillslope planes and channels, after IHDM4 (Beven, Calver and Morris 1987)."""
