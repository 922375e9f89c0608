"""Weather steps that any model can have in front of it."""
