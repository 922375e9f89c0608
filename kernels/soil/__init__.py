"""What models of Richards' equation share, in metres and days. Suction is minus the head."""
