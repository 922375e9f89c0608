"""The queue over HTTP, and its client."""
