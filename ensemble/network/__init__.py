"""Reservoirs, and the inflow that reaches them. `inflow` builds on `reservoir`."""
