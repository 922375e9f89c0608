"""Driving blocks of members through a record, and reducing their series as they run."""
