"""Tables that lack one row for each step, in order, and how they are brought to that shape."""
