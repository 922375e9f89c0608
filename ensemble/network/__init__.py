"""Reservoirs, and the inflow that feeds them."""
