"""Running release 65b20d0 beside today's code."""
