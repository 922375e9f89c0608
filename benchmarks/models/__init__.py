"""The speed of each kernel, beside its peer."""
