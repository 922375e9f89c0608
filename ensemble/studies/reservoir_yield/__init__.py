"""`yield`: what a storage can supply, what storage a demand needs, and how the two behave."""
