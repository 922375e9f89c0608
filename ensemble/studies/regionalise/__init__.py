"""`regionalise`: parameters and flows for any site, from the calibrations of gauged ones."""
