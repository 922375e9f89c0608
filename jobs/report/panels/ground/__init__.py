"""Panels of soil columns, slopes and channels."""
