"""A reservoir's water balance. Volumes are in ML, areas in km² and depths in mm."""
