"""Bands of flow from a weighted sample of members, and how often they hold the observed flow."""
