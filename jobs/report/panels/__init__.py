"""Panels that several kinds of study share."""
