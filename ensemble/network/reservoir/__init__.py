"""A reservoir: its description, its operation, and the searches for a yield or a storage."""
