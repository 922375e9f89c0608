"""Reading a job and the files that it names."""
