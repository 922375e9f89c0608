"""Climate projections: tables of change factors, and climate models' daily series."""
