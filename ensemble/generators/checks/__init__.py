"""Judging synthetic weather and inflow against the record."""
