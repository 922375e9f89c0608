"""`design_rules`: the parameters of a catchment that has no gauge."""
