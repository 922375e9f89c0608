"""Records in memory, time steps, water years and periods."""
