"""Whole replicates: evaporation and temperature beside rain, rain within the day, and scenarios."""
