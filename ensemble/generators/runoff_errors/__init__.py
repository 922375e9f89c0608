"""A model's errors against its gauge: fitted to the record, and given to generated inflow."""
