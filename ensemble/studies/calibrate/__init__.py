"""`calibrate`: search for the parameters that fit the observations best."""
