"""Changes of climate and of land use, as `simulate`, `land_use`, `yield` and `floods` run them."""
