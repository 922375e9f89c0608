"""The weather source that `rainfall`, `yield` and `floods` share."""
