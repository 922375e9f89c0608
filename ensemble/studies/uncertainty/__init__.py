"""`uncertainty`: the parameters that the observations allow, and the flows that those predict."""
