"""Searches of the unit cube that evaluate many points at a time, to fill the lanes."""
