"""What every step of reading shares: the table of cells, the keywords, limits and messages."""
