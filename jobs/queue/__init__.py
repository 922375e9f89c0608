"""Jobs that wait their turn, and run with nobody logged in."""
