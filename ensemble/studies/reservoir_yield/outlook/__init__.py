"""A `yield` study that starts from today: the operator's questions, and its hindcast."""
