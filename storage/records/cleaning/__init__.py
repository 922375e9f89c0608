"""From a table of cells to regular series."""
