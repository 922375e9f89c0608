"""Catchment means of gridded weather. These modules need the `grids` extra.

`boundaries` reads polygons, `opening` finds the variables of a grid's files, and `mesh` says where
their cells lie. `weights` gives each cell's share of a polygon, `blocks` reads and sums the cells,
and `means` runs them all.
"""
