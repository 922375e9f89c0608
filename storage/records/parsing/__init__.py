"""Reading dates, numbers, units and headers from cells."""
