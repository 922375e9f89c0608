"""What a record's weather must agree with: its place, its clock, and the chosen methods."""
