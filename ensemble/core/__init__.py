"""What every layer shares: errors, units, settings, parameters, seeds and declared variables."""
