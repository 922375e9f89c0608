"""Judging synthetic weather against the record."""
