"""Weather over an area: from a boundary, with grids or with several rain gauges."""
