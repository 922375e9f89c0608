"""Inflow a water year at a time, from synthetic rain, recorded rain or recorded flow."""
