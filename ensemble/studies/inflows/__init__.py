"""The inflow source that `yield` and `floods` share: its keys, its checks and its runs."""
