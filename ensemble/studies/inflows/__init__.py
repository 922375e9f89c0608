"""What studies of a dam's inflow share."""
