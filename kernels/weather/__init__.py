"""Steps that turn recorded weather into the water and demand that a model receives."""
