"""The last line of defence: what was read is held against what the weather can do."""
